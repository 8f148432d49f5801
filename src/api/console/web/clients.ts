import { allPages, type Page, readConfig } from "./api.js";
import { button, h } from "./dom.js";
import {
  checkboxes,
  closeDialogs,
  confirmRemoval,
  dialog,
  field,
  formDialog,
  input,
  listIn,
  select,
} from "./forms.js";
import { actions, card, empty, table, tag, tags, time } from "./parts.js";

interface ClientInfo {
  clientId: string;
  client: { permissions: string[]; description: string };
  declared: boolean;
  revoked: boolean;
  secrets: { createdAt?: string; lastUsedAt?: string; overdue: boolean }[];
}

const PERMISSIONS: [string, string][] = [
  ["decide", "decide: ask for decisions"],
  ["exchange", "exchange: trade tokens"],
  ["sync", "sync: fill the directory"],
  ["admin", "admin: change this tenant"],
];

function stateOf({ revoked, secrets }: ClientInfo): Node {
  if (revoked) {
    return tag("Revoked", "bad");
  }
  if (secrets.length > 1) {
    return tag("Rotating", "warn");
  }
  return secrets[0]?.overdue ? tag("Over 90 days old", "warn") : tag("Active", "good");
}

/** The Clients view: create and revoke clients, and rotate their secrets. */
export async function clients(page: Page): Promise<Node> {
  const { config, revision, write } = await readConfig(page);
  const pages = await allPages((paging) =>
    page.call<{ clients: ClientInfo[]; nextPageToken: string }>("ListClients", {
      ...paging,
      minRevision: revision,
    }),
  );

  // Shows a new secret. The list is read again only afterwards, since that may sign out an admin
  // who rotated their own key.
  const reveal = (id: string, { secret }: { secret: string }) => {
    closeDialogs();
    const text = h("code", "secret", secret);
    const copy = button(
      "Copy",
      async () => {
        getSelection()?.selectAllChildren(text);
        try {
          await navigator.clipboard.writeText(secret);
          copy.textContent = "Copied";
        } catch {
          copy.textContent = "Selected: copy it by hand";
        }
      },
      "primary",
    );
    dialog(
      `The secret of ${id}`,
      h("p", "", "Copy it now. Verdict keeps only its digest, and cannot show it again."),
      text,
      h("div", "row", copy, button("Done", closeDialogs)),
    ).addEventListener("close", () => page.refresh());
  };

  const create = () => {
    const [id, description, scopes] = [input({ required: true }), input(), input()];
    const permissions = checkboxes("Permissions in Verdict", PERMISSIONS);
    const roles = checkboxes(
      "Roles in the application",
      Object.keys(config.roles).map((role) => [role, role]),
    );
    const run = async () =>
      reveal(
        id.value,
        await write("CreateClient", {
          clientId: id.value,
          description: description.value,
          permissions: permissions.chosen(),
          roles: roles.chosen(),
          scopes: listIn(scopes.value),
        }),
      );
    formDialog(
      "Create a client",
      { page, submit: "Create", run },
      field("Client id", id),
      field("Description", description),
      h("div", "halves", permissions.element, roles.element),
      field("Scopes", scopes, "Separated by commas."),
    );
  };

  const rotate = (clientId: string) => {
    const overlap = select(
      [
        ["0", "No time at all"],
        ["3600", "An hour"],
        ["86400", "A day"],
        ["604800", "A week"],
      ],
      "86400",
    );
    const run = async () =>
      reveal(
        clientId,
        await write("RotateClientSecret", { clientId, overlapSeconds: Number(overlap.value) }),
      );
    formDialog(
      `Rotate the secret of ${clientId}`,
      { page, submit: "Rotate", run },
      field("The old secret works for", overlap),
    );
  };

  const rows = pages
    .flatMap((each) => each.clients)
    .map((info) => {
      const { clientId, client, declared, revoked, secrets } = info;
      const revoke = () =>
        confirmRemoval(
          page,
          "Revoke",
          clientId,
          "Its secrets, and every token issued to it, stop working at once.",
          () => write("RevokeClient", { clientId }),
        );
      return [
        h("div", "", h("strong", "", clientId), h("p", "muted", client.description)),
        tags(client.permissions),
        declared ? "Configuration" : "API",
        stateOf(info),
        time(
          secrets
            .map(({ lastUsedAt }) => lastUsedAt ?? "")
            .sort()
            .at(-1),
        ),
        actions(clientId, { Rotate: () => rotate(clientId), ...(!revoked && { Revoke: revoke }) }),
      ];
    });
  return card(
    "All clients",
    button("Create a client", create, "primary"),
    table(
      ["Client", "Permissions", "Made by", "Secret", "Last used", ""],
      rows,
      empty("No clients yet", "Create one for each service that calls Verdict."),
    ),
  );
}
