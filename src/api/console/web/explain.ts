import type { Identity, Page, Step } from "./api.js";
import { h } from "./dom.js";
import { field, form, input, objectIn, select, textarea } from "./forms.js";
import { card, code, columns, empty, identityFacts, muted, stack, steps } from "./parts.js";

interface Explanation {
  decision: Record<"reason" | "message" | "matched" | "revision", string> & {
    allowed: boolean;
    trace: Step[];
  };
  identity?: Identity;
}

/** The Explain view: ask a question, and see each step of the decision. */
export async function explain(page: Page): Promise<Node> {
  const given = (name: string) => ({ value: page.params.get(name) ?? "" });
  const kind = select(
    [
      ["token", "A token"],
      ["subject", "A named subject"],
    ],
    page.params.has("subject") ? "subject" : "token",
  );
  const token = textarea(4, "Paste a bearer token");
  token.required = true;
  const subject = input({ ...given("subject"), required: true });
  const realm = input({ ...given("realm"), placeholder: "default" });
  const subTenant = input(given("sub_tenant"));
  const action = input({ ...given("action"), required: true, placeholder: "cases:read" });
  const [type, id] = [input(given("resource_type")), input(given("resource_id"))];
  const [resourceSubTenant, provider, audience, taskId] = [input(), input(), input(), input()];
  const properties = textarea(2, '{"owner": "sam@example.com"}');
  const context = textarea(2, "{}");

  const who = stack();
  const showKind = () =>
    who.replaceChildren(
      ...(kind.value === "token"
        ? [field("Token", token)]
        : [
            field(
              "Subject",
              subject,
              "Roles that come from a token's groups and claims will be missing.",
            ),
            columns(field("Realm", realm), field("Sub-tenant", subTenant)),
          ]),
    );
  kind.addEventListener("change", showKind);
  showKind();

  const blank = h(
    "div",
    "card",
    empty(
      "Why was this person denied?",
      "Give a token or a subject, and an action. Nothing is logged as a decision.",
    ),
  );
  const result = h("div", { class: "stack", "aria-live": "polite" }, blank);
  const run = async () => {
    result.replaceChildren(blank);
    const credential =
      kind.value === "token"
        ? { token: token.value.trim().replace(/^bearer\s+/i, ""), provider: provider.value }
        : { subject: { id: subject.value, realm: realm.value, subTenant: subTenant.value } };
    const answer = await page.call<Explanation>("Explain", {
      credential,
      action: action.value.trim(),
      resource: {
        type: type.value,
        id: id.value,
        subTenant: resourceSubTenant.value,
        properties: objectIn(properties.value, "Resource properties"),
      },
      context: objectIn(context.value, "Context"),
      audience: audience.value,
      taskId: taskId.value,
    });
    result.replaceChildren(describe(answer));
  };
  const more = stack(
    field("Context", context),
    columns(field("Resource sub-tenant", resourceSubTenant), field("Provider", provider)),
    columns(field("Audience", audience), field("Task id", taskId)),
  );
  const question = form(
    { submit: "Explain", run },
    field("Credential", kind),
    who,
    field("Action", action),
    columns(field("Resource type", type), field("Resource id", id)),
    field("Resource properties", properties),
    h("details", "", h("summary", "", "More options"), more),
  );
  return h("div", "split", h("div", "card", question), result);
}

function describe({ decision, identity }: Explanation): Node {
  const { allowed, reason, message, matched, revision, trace } = decision;
  const verdict = h(
    "div",
    `notice ${allowed ? "good" : "bad"}`,
    h("div", "row", h("h2", "figure", allowed ? "Allowed" : "Denied"), code(reason)),
    h("p", "", message || `Granted by ${matched}.`),
  );
  return stack(
    card("Decision", muted(`Revision ${revision}`), verdict, steps(trace, culpritIn(decision))),
    identity && card("Identity", false, identityFacts(identity)),
  );
}

function culpritIn({ allowed, reason, trace }: Explanation["decision"]): number {
  if (allowed) {
    return -1;
  }
  const failed = trace.findIndex(({ outcome }) => outcome === "failed");
  // When nothing grants the action, no step fails outright: the last that could have granted it is
  // to blame.
  const lastChance = trace.findLastIndex(({ stage }) => stage === "rule" || stage === "scopes");
  return reason === "no_grant" && trace[failed]?.stage === "verdict" && lastChance >= 0
    ? lastChance
    : failed;
}
