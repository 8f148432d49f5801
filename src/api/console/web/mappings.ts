import { type Assignment, type Page, readConfig } from "./api.js";
import { button, h } from "./dom.js";
import { checkboxes, confirmRemoval, field, formDialog, input, select } from "./forms.js";
import { actions, card, code, empty, stack, table, tags } from "./parts.js";

const holderOf = ({ group, subject, claim, value }: Assignment) =>
  group || subject || `${claim} = ${value}`;

const kindOf = ({ group, subject }: Assignment) =>
  (group && "Group") || (subject && "Subject") || "Claim";

/** The Role mappings view: who holds which roles. */
export async function mappings(page: Page): Promise<Node> {
  const { config, write } = await readConfig(page);
  const save = (assignments: Partial<Assignment>[]) =>
    write("ApplyConfig", { config: { tenants: { [page.tenant]: { ...config, assignments } } } });

  const add = () => {
    const kind = select([
      ["group", "The members of a group"],
      ["claim", "Those with a claim's value"],
      ["subject", "One subject"],
    ]);
    const [name, value] = [input({ required: true }), input({ required: true })];
    const realm = input({ placeholder: "default" });
    const roles = checkboxes(
      "Roles",
      Object.keys(config.roles).map((role) => [role, role]),
    );
    const who = stack(field("Group", name));
    kind.addEventListener("change", () => {
      if (kind.value === "claim") {
        who.replaceChildren(field("Claim", name), field("Value", value));
      } else {
        who.replaceChildren(field(kind.value === "group" ? "Group" : "Subject", name));
      }
    });
    const run = async () => {
      if (roles.chosen().length === 0) {
        throw new Error("Choose at least one role.");
      }
      await save([
        ...config.assignments,
        {
          [kind.value]: name.value,
          value: kind.value === "claim" ? value.value : "",
          realm: realm.value,
          roles: roles.chosen(),
        },
      ]);
      page.refresh("Added the mapping.");
    };
    formDialog(
      "Add a mapping",
      { page, submit: "Save", run },
      field("Applies to", kind),
      who,
      field("Realm", realm),
      roles.element,
    );
  };

  const rows = config.assignments.map((each) => [
    kindOf(each),
    code(holderOf(each)),
    each.realm || "default",
    tags([...each.roles, ...each.scopes]),
    actions(holderOf(each), {
      Remove: () =>
        confirmRemoval(
          page,
          "Remove",
          `the mapping for ${holderOf(each)}`,
          "What it gave is lost at once.",
          () => save(config.assignments.filter((other) => other !== each)),
        ),
    }),
  ]);
  const roles = Object.entries(config.roles).map(([name, role]) => [
    h("strong", "", name),
    tags(role.scopes),
    tags(role.inherits),
    role.description,
  ]);
  return stack(
    card(
      "Mappings",
      button("Add a mapping", add, "primary"),
      table(
        ["Kind", "Matches", "Realm", "Gives", ""],
        rows,
        empty("No mappings yet", "Map a group or a claim to a role."),
      ),
    ),
    card(
      "Roles",
      false,
      table(
        ["Role", "Scopes", "Inherits", "Description"],
        roles,
        empty("No roles yet", "Define them in the configuration file, and run verdict apply."),
      ),
    ),
  );
}
