import { create } from "@bufbuild/protobuf";
import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import { Command, Option } from "commander";
import {
  type ClientInfo,
  CreateClientResponseSchema,
  ListClientsResponseSchema,
  RevokeClientResponseSchema,
  RotateClientSecretResponseSchema,
} from "../../gen/verdict/v1/admin_pb.js";
import { commaList, wholeNumber } from "./options.js";
import { print, type RemoteFlags, remote, withServer } from "./remote.js";
import { table } from "./table.js";

interface CreateFlags extends RemoteFlags {
  permissions?: string[];
  scopes?: string[];
  roles?: string[];
  audiences?: string[];
  componentType?: string;
  description?: string;
  realm?: string;
}

const when = (timestamp: Timestamp | undefined) =>
  timestamp ? timestampDate(timestamp).toISOString() : "never";

/** `verdict client`: creates, rotates, revokes and lists a tenant's clients. */
export function clientCommand(): Command {
  const client = new Command("client").description("manage the clients of a running server");

  remote(client.command("create <id>"))
    .description("make a client, and print its secret this once")
    .option(
      "--permissions <list>",
      "what it may ask of Verdict: decide, exchange, sync, admin",
      commaList,
    )
    .option("--scopes <list>", "what it may do in your application", commaList)
    .option("--roles <list>", "its roles in your application", commaList)
    .option("--audiences <list>", "audiences that it may ask tokens for", commaList)
    .addOption(
      new Option("--component-type <type>", "lets it publish a trust card").choices([
        "gateway",
        "agent",
      ]),
    )
    .option("--realm <name>", "the realm that it provisions")
    .option("--description <text>")
    .action(async (clientId: string, flags: CreateFlags) => {
      const request = {
        tenant: flags.tenant,
        clientId,
        permissions: flags.permissions,
        scopes: flags.scopes,
        roles: flags.roles,
        audiences: flags.audiences,
        componentType: flags.componentType,
        description: flags.description,
        realm: flags.realm,
      };
      const made = await withServer(flags, ({ admin }) => admin.createClient(request));
      // The secret alone is on standard output, so that a script can take it.
      if (!flags.json) {
        console.error(
          `Made the client "${clientId}". Its secret is not stored, and is shown only now:`,
        );
      }
      print(flags, CreateClientResponseSchema, made, () => made.secret);
    });

  remote(client.command("rotate <id>"))
    .description("give a client a new secret")
    .option(
      "--overlap <seconds>",
      "how long the old secret goes on working",
      wholeNumber(0),
      86_400,
    )
    .action(async (clientId: string, flags: RemoteFlags & { overlap: number }) => {
      const request = { tenant: flags.tenant, clientId, overlapSeconds: flags.overlap };
      const made = await withServer(flags, ({ admin }) => admin.rotateClientSecret(request));
      if (!flags.json) {
        console.error(
          `The old secret works until ${when(made.previousExpiresAt)}. The new one is:`,
        );
      }
      print(flags, RotateClientSecretResponseSchema, made, () => made.secret);
    });

  remote(client.command("revoke <id>"))
    .description("cut a client off, with every token that was issued to it")
    .action(async (clientId: string, flags: RemoteFlags) => {
      const done = await withServer(flags, ({ admin }) =>
        admin.revokeClient({ tenant: flags.tenant, clientId }),
      );
      print(
        flags,
        RevokeClientResponseSchema,
        done,
        () => `Revoked "${clientId}" at revision ${done.revision}.`,
      );
    });

  remote(client.command("list"))
    .description("list the clients, with the age and last use of their secrets")
    .action((flags: RemoteFlags) =>
      withServer(flags, async ({ admin }) => {
        const clients: ClientInfo[] = [];
        let pageToken = "";
        do {
          const page = await admin.listClients({ tenant: flags.tenant, pageToken });
          clients.push(...page.clients);
          pageToken = page.nextPageToken;
        } while (pageToken);
        const heading = ["CLIENT", "PERMISSIONS", "SECRET AGE", "LAST USED", "NOTE"];
        print(
          flags,
          ListClientsResponseSchema,
          create(ListClientsResponseSchema, { clients }),
          () => table([heading, ...clients.flatMap(rowsOf)]),
        );
      }),
    );
  return client;
}

function rowsOf({ clientId, client, secrets, revoked }: ClientInfo): string[][] {
  const start = [clientId, client?.permissions.join(",") || "-"];
  if (revoked) {
    return [[...start, "-", "-", "revoked"]];
  }
  return secrets.map(({ ageSeconds, lastUsedAt, expiresAt, overdue }) => {
    const reminder = overdue ? "over 90 days old: rotate it" : "";
    const note = expiresAt ? `expires ${when(expiresAt)}` : reminder;
    return [...start, `${Math.floor(ageSeconds / 86_400)} days`, when(lastUsedAt), note];
  });
}
