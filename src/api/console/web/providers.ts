import { type Json, type Page, readConfig, type Step } from "./api.js";
import { button, h } from "./dom.js";
import { confirmRemoval, field, formDialog, input } from "./forms.js";
import { actions, card, code, columns, empty, steps, table, tag } from "./parts.js";
import { providerForm, TYPES } from "./provider-form.js";

function addressOf({ issuer, url, tenantId, ldap, saml }: Json): string {
  return String(
    issuer ||
      url ||
      tenantId ||
      (ldap as Json | undefined)?.url ||
      (saml as Json | undefined)?.metadataUrl ||
      "",
  );
}

export async function providers(page: Page): Promise<Node> {
  const { config, write } = await readConfig(page);

  const edit = (existing = "", stored?: Json) => {
    const name = input({
      value: existing,
      required: true,
      disabled: existing !== "",
      placeholder: "corp",
    });
    const settings = providerForm(stored);
    const token = input();
    const test = h("button", "", "Test");
    const findings = h("div", { class: "stack", "aria-live": "polite" });
    const run = async (pressed: HTMLElement | null) => {
      const request = { name: name.value.trim(), provider: settings.read() };
      findings.replaceChildren();
      if (!existing && Object.hasOwn(config.providers, request.name)) {
        throw new Error("A provider has that name already.");
      }
      if (pressed === test) {
        findings.append(
          steps(
            (
              await page.call<{ steps: Step[] }>("TestProvider", {
                ...request,
                token: token.value.trim(),
              })
            ).steps,
          ),
        );
        return test.scrollIntoView({ block: "nearest" });
      }
      await write("SetProvider", request);
      page.refresh(`Saved ${request.name}.`);
    };
    formDialog(
      existing ? `Edit ${existing}` : "Add a provider",
      { page, submit: "Save", run, others: [test] },
      columns(field("Name", name), settings.type),
      ...settings.fields,
      field("Sample token", token, "Optional. Only Test uses it, and it is not stored."),
      findings,
    );
    return test;
  };

  const rows = Object.entries(config.providers).map(([name, provider]) => [
    h("strong", "", name),
    TYPES[String(provider.type)]?.[0],
    addressOf(provider) && code(addressOf(provider)),
    String(provider.realm || "default"),
    provider.disabled ? tag("Disabled", "warn") : tag("Enabled", "good"),
    actions(name, {
      Test: () => edit(name, provider).click(),
      Edit: () => edit(name, provider),
      Remove: () =>
        confirmRemoval(
          page,
          "Remove",
          name,
          "Its tokens, and those exchanged for them, stop working at once.",
          () => write("DeleteProvider", { name }),
        ),
    }),
  ]);
  return card(
    "Identity providers",
    button("Add a provider", () => edit(), "primary"),
    table(
      ["Name", "Type", "Address", "Realm", "State", ""],
      rows,
      empty("No providers yet", "Add one so that people can use its tokens."),
    ),
  );
}
