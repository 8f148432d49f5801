import { type Page, readConfig } from "./api.js";
import { button } from "./dom.js";
import { confirmRemoval, field, formDialog, input } from "./forms.js";
import { actions, card, code, empty, table } from "./parts.js";

/** The Sub-tenants view: register, rename and remove them. */
export async function subTenants(page: Page): Promise<Node> {
  const { config, write } = await readConfig(page);

  const edit = (existing = "", displayName = "") => {
    const id = input({ value: existing, required: true, disabled: existing !== "" });
    const name = input({ value: displayName });
    const run = async () => {
      if (!existing && Object.hasOwn(config.subTenants, id.value)) {
        throw new Error("That id is registered already.");
      }
      await write("SetSubTenant", { id: id.value, subTenant: { displayName: name.value } });
      page.refresh(`Saved ${id.value}.`);
    };
    formDialog(
      existing ? `Edit ${existing}` : "Register a sub-tenant",
      { page, submit: "Save", run },
      field("Id", id, "The value of the provider's sub-tenant claim."),
      field("Display name", name),
    );
  };

  const rows = Object.entries(config.subTenants).map(([id, { displayName }]) => [
    code(id),
    displayName,
    actions(id, {
      Edit: () => edit(id, displayName),
      Remove: () =>
        confirmRemoval(page, "Remove", id, "Its users are refused from then on.", () =>
          write("DeleteSubTenant", { id }),
        ),
    }),
  ]);
  return card(
    "Registered",
    button("Register a sub-tenant", () => edit(), "primary"),
    table(
      ["Id", "Display name", ""],
      rows,
      empty("No sub-tenants yet", "Register one for each value of a provider's sub-tenant claim."),
    ),
  );
}
