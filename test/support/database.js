import { randomUUID } from "node:crypto";
import pg from "pg";
import { inject } from "vitest";

export const ENCRYPTION_KEY = Buffer.alloc(32, 7).toString("base64");

export async function query(url, text, values) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

async function copyDatabase(template) {
  const url = new URL(inject("postgresUrl"));
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  await query(url.href, `create database ${name} template ${template}`);
  url.pathname = `/${name}`;
  return url.href;
}

/** The URL of a new, empty database in the run's PostgreSQL. */
export const newDatabase = () => copyDatabase("template1");

/** The URL of a new database that has the schema already, so that a server starts on it sooner. */
export const newMigratedDatabase = () => copyDatabase(inject("migratedTemplate"));

/** A new database whose defaults are not PostgreSQL's. */
export async function newOddDatabase(dateStyle = "SQL, DMY") {
  const url = await newDatabase();
  const settings = {
    datestyle: dateStyle,
    timezone: "Asia/Kathmandu",
    intervalstyle: "sql_standard",
    client_encoding: "LATIN1",
    default_transaction_isolation: "serializable",
    standard_conforming_strings: "off",
    synchronous_commit: "off",
  };
  for (const [name, value] of Object.entries(settings)) {
    // PostgreSQL 19 has no other value for it.
    const isFixed = (error) => error.code === "0A000" && name === "standard_conforming_strings";
    await query(
      url,
      `alter database ${new URL(url).pathname.slice(1)} set ${name} = '${value}'`,
    ).catch((error) => (isFixed(error) ? undefined : Promise.reject(error)));
  }
  return url;
}
