import { expect, test } from "vitest";
import { delegate } from "../../../src/services/token-issuer/delegation.js";

const principal = (subject, claims, realm = "default") => ({
  identity: { subject, realm },
  token: { claims },
});
const bot = principal("bot", { iss: "corp", client_id: "app" });
const outcome = (claims, actor) => delegate(principal("ann", claims), actor).reason ?? "ok";

test.each([
  [{ sub: "bot" }, "ok"],
  [{ sub: ["other", "bot"] }, "ok"],
  [{ sub: ["other", 1] }, "claim_mismatch"],
  [{ sub: "bot", iss: "corp" }, "ok"],
  [{ sub: "bot", iss: "elsewhere" }, "claim_mismatch"],
  [{ client_id: "app" }, "ok"],
  [{ client_id: "other" }, "claim_mismatch"],
  [{ sub: "bot", client_id: "app" }, "ok"],
  [{ sub: "bot", client_id: "other" }, "claim_mismatch"],
  [{ sub: "other", client_id: "app" }, "claim_mismatch"],
  [{ iss: "corp" }, "claim_mismatch"],
])("may_act %j is %s for the actor bot", (mayAct, expected) => {
  expect(outcome({ may_act: mayAct }, bot)).toBe(expected);
});

test("a may_act that names nobody does not admit an actor whose token names no client", () => {
  expect(outcome({ may_act: {} }, principal("bot", {}))).toBe("claim_mismatch");
});

test("a client may be the actor that may_act names", () => {
  expect(outcome({ may_act: { sub: "bot" } }, principal("bot", {}, "client"))).toBe("ok");
});

test.each([{ act: "bot" }, { may_act: "bot" }, { may_act: null }])(
  "%j is refused, and not dropped",
  (claims) => {
    expect([outcome(claims), outcome(claims, bot)]).toEqual(["token_malformed", "token_malformed"]);
  },
);

test("a chain has at most eight actors", () => {
  const chainOf = (length) => (length === 0 ? undefined : { sub: "bot", act: chainOf(length - 1) });
  expect([outcome({ act: chainOf(7) }, bot), outcome({ act: chainOf(8) }, bot)]).toEqual([
    "ok",
    "claim_mismatch",
  ]);
});
