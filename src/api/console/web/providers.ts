import { type Json, type Page, readConfig, readDocument, type Step } from "./api.js";
import { button, h } from "./dom.js";
import { confirmRemoval, field, formDialog, input } from "./forms.js";
import { actions, card, code, columns, empty, steps, table, tag } from "./parts.js";
import { type Field, type ProviderForms, placeOf, providerForm } from "./provider-form.js";

/** Where a provider is: its issuer, its URL, or else what the first field of its form holds. */
function addressOf(provider: Json, first: Field | undefined): string {
  const [holder, key] = placeOf(structuredClone(provider), first?.path ?? "url");
  return String(provider.issuer || provider.url || holder[key] || "");
}

/** The page that lists a tenant's providers, and adds, edits, tests and removes them. */
export async function providers(page: Page): Promise<Node> {
  const [{ config, write }, forms] = await Promise.all([
    readConfig(page),
    readDocument<ProviderForms>("provider-forms.json"),
  ]);

  const edit = (existing = "", stored?: Json) => {
    const name = input({
      value: existing,
      required: true,
      disabled: existing !== "",
      placeholder: "corp",
    });
    const settings = providerForm(forms, stored);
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
        const trial = await page.call<{ steps: Step[] }>("TestProvider", {
          ...request,
          token: token.value.trim(),
        });
        findings.append(steps(trial.steps));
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

  const rows = Object.entries(config.providers).map(([name, provider]) => {
    const form = forms.types[String(provider.type)];
    const address = addressOf(provider, form?.fields[0]);
    return [
      h("strong", "", name),
      form?.label,
      address && code(address),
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
    ];
  });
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
