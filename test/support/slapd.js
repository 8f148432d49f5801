// Debian's OpenLDAP server, on loopback, with its data in a temporary folder.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { Client } from "ldapts";

export const BASE = "dc=example,dc=com";
export const PEOPLE = `ou=people,${BASE}`;
export const GROUPS = `ou=groups,${BASE}`;
const ROOT = `cn=root,${BASE}`;
const READER = `cn=reader,${BASE}`;

// Just the attributes of other servers that Verdict reads. The OIDs are under the arc for examples.
const FOREIGN = [
  "sAMAccountName",
  "userPrincipalName",
  "userAccountControl",
  "accountExpires",
  "primaryGroupID",
  "nsAccountLock",
];
const SCHEMA = [
  ...FOREIGN.map((name, i) => `( 2.999.1.${i} NAME '${name}' SUP name )`),
  ...["objectGUID", "objectSid"].map(
    (name, i) =>
      `( 2.999.2.${i} NAME '${name}' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )`,
  ),
];

/** One entry as LDIF. A value is text, a Buffer or a list of them. */
export function entry(dn, attributes) {
  const lines = Object.entries({ dn, ...attributes }).flatMap(([name, values]) =>
    [values].flat().map((value) => `${name}:: ${Buffer.from(value).toString("base64")}`),
  );
  return `${lines.join("\n")}\n\n`;
}

export const personDn = (uid) => `uid=${uid},${PEOPLE}`;
export const groupDn = (cn) => `cn=${cn},${GROUPS}`;

/** Their password is `UID-password`. */
export const person = (uid, more = {}, dn = personDn(uid)) =>
  entry(dn, {
    objectClass: ["inetOrgPerson", "extensibleObject"],
    uid,
    cn: uid,
    sn: uid,
    mail: `${uid}@example.com`,
    userPassword: `${uid}-password`,
    ...more,
  });

/** `member` is a list of at least one DN. */
export const group = (cn, member, more = {}) =>
  entry(groupDn(cn), { objectClass: ["groupOfNames", "extensibleObject"], cn, member, ...more });

const TOP = [
  entry(BASE, { objectClass: ["dcObject", "organization"], dc: "example", o: "Example" }),
  entry(PEOPLE, { objectClass: "organizationalUnit", ou: "people" }),
  entry(GROUPS, { objectClass: "organizationalUnit", ou: "groups" }),
  entry(READER, {
    objectClass: "person",
    cn: "reader",
    sn: "reader",
    userPassword: "reader-password",
  }),
].join("");

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** A private CA, and a certificate from it for 127.0.0.1. */
async function makeCertificates(run) {
  const make = (name, more = "") =>
    run(
      "openssl",
      `req -x509 -newkey rsa:2048 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem${more}`,
    );
  await make("ca");
  await make(
    "server",
    " -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
  );
}

/**
 * `ldif` goes under PEOPLE and GROUPS, which exist. `config` is more lines of slapd.conf, such as
 * `sizelimit size.soft=1000 size.hard=1000 size.prtotal=unlimited`. `tls` adds StartTLS,
 * `secureUrl` and `ca`.
 */
export async function startSlapd({ ldif = "", config = "", tls = false } = {}) {
  const folder = await mkdtemp(join(tmpdir(), "verdict-slapd-"));
  const run = (command, args) => promisify(execFile)(command, args.split(" "), { cwd: folder });
  if (tls) {
    await makeCertificates(run);
  }
  const lines = [
    ...["core", "cosine", "inetorgperson", "nis"].map(
      (name) => `include /etc/ldap/schema/${name}.schema`,
    ),
    ...SCHEMA.map((type) => `attributetype ${type}`),
    "modulepath /usr/lib/ldap",
    "moduleload back_mdb",
    ...(tls
      ? [`TLSCertificateFile ${folder}/server.pem`, `TLSCertificateKeyFile ${folder}/server.key`]
      : []),
    config,
    "access to attrs=userPassword by * auth",
    `access to * by dn.exact=${READER} read by * auth`,
    "database mdb",
    "maxsize 268435456",
    "dbnosync",
    `directory ${folder}`,
    `suffix ${BASE}`,
    `rootdn ${ROOT}`,
    "rootpw root-password",
    "index objectClass,uid,member eq",
  ];
  await writeFile(join(folder, "slapd.conf"), `${lines.join("\n")}\n`);
  await writeFile(join(folder, "data.ldif"), TOP + ldif);
  await run("/usr/sbin/slapadd", "-q -f slapd.conf -l data.ldif");

  const [port, securePort] = await freePorts(2);
  const url = `ldap://127.0.0.1:${port}`;
  const secureUrl = tls ? `ldaps://127.0.0.1:${securePort}` : undefined;
  let child;
  let exited;

  /** Runs `work` with an ldapts client that may change anything. */
  async function asRoot(work) {
    const client = new Client({ url });
    try {
      await client.bind(ROOT, "root-password");
      return await work(client);
    } finally {
      await client.unbind();
    }
  }

  async function start() {
    // With -d it stays in the foreground.
    const args = ["-d", "none", "-f", "slapd.conf", "-h", `${url} ${secureUrl ?? ""}`.trim()];
    child = spawn("/usr/sbin/slapd", args, { cwd: folder, stdio: ["ignore", "ignore", "pipe"] });
    exited = once(child, "close");
    let printed = "";
    child.stderr.on("data", (text) => {
      printed += text;
    });
    while (!(await asRoot(() => true).catch(() => false))) {
      if (child.exitCode !== null || child.signalCode) {
        throw new Error(`slapd did not start:\n${printed}`);
      }
      await new Promise((resolve) => setTimeout(resolve, 25));
    }
  }

  async function stop() {
    child.kill();
    await exited;
  }

  await start();
  return {
    url,
    secureUrl,
    ca: tls ? await readFile(join(folder, "ca.pem"), "utf8") : undefined,
    /** The `ldap` keys of a configuration. Only this account can read, and limits apply to it. */
    settings: (more) => ({
      url,
      bind_dn: READER,
      bind_password: "reader-password",
      base_dn: BASE,
      ...more,
    }),
    asRoot,
    /** `stop` and `start` keep the data and the ports. */
    start,
    stop,
    close: () => stop().then(() => rm(folder, { recursive: true })),
  };
}
