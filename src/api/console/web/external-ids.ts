import type { Identity, Page } from "./api.js";
import { h } from "./dom.js";
import { field, form, input } from "./forms.js";
import { card, empty, identityFacts, notice, stack } from "./parts.js";

interface Found {
  identity?: Identity;
  reason: string;
  message: string;
  revision: string;
}

/** The External ids view: look a subject up, and link it to a directory entry. */
export async function externalIds(page: Page): Promise<Node> {
  const subject = input({ required: true, value: page.params.get("subject") ?? "" });
  const realm = input({ placeholder: "default", value: page.params.get("realm") ?? "" });
  const result = stack(
    h(
      "div",
      "card",
      empty("Look someone up", "See what the directory knows of them, then link them to its id."),
    ),
  );

  const show = async (who: { subject: string; realm: string }, saved?: { revision: string }) => {
    const { identity, reason, message, revision } = await page.call<Found>("GetIdentity", {
      ...who,
      minRevision: saved?.revision,
    });
    const id = input({ value: identity?.externalId ?? "" });
    const run = async () =>
      show(
        who,
        await page.call("SetExternalId", {
          ...who,
          externalId: id.value,
          expectedRevision: revision,
        }),
      );
    const link = form(
      { page: { ...page, refresh: () => search.requestSubmit() }, submit: "Save the link", run },
      field(
        "External id",
        id,
        identity
          ? "The directory entry with this id then applies. Empty removes the link."
          : "A refused subject's present link is not shown. Empty removes the link.",
      ),
    );
    result.replaceChildren(
      card(
        who.subject,
        false,
        saved && notice("good", "Saved", "The change is in force."),
        identity ? identityFacts(identity) : notice("warn", `Refused: ${reason}`, message),
        link,
      ),
    );
    id.focus();
  };

  const search = form(
    { submit: "Look up", run: () => show({ subject: subject.value, realm: realm.value }) },
    field("Subject", subject, "As tokens name them."),
    field("Realm", realm),
  );
  return h("div", "split", h("div", "card", search), result);
}
