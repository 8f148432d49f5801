import { sql } from "kysely";
import type { Db } from "./schema.js";

/** Rows in a page: few enough that handling one page does not hold decisions up. */
const PAGE = 1000;

/**
 * Reads a query's rows a page at a time. It needs a transaction, and one cursor in it at a time.
 */
export async function* pages<Row>(
  tx: Db,
  query: { execute(): Promise<Row[]> },
): AsyncGenerator<Row[]> {
  await sql`declare pages no scroll cursor for ${query}`.execute(tx);
  for (let full = true; full; ) {
    const { rows } = await sql<Row>`fetch ${sql.lit(PAGE)} from pages`.execute(tx);
    full = rows.length === PAGE;
    yield rows;
  }
  await sql`close pages`.execute(tx);
}
