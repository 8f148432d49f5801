import { signIn } from "./api.js";
import { h } from "./dom.js";
import { field, form, input } from "./forms.js";
import { brand, notice } from "./parts.js";

/** Shows the sign-in page, and calls `next` once a key is accepted. */
export function showSignIn(next: () => Promise<void>, why?: string): void {
  const key = input({ type: "password", required: true });
  const run = async () => {
    if (/[^ -~]/.test(key.value)) {
      throw new Error("A key has only printable ASCII characters.");
    }
    await signIn(key.value.trim());
    key.value = "";
    await next();
  };
  const entry = form(
    { submit: "Sign in", run },
    field(
      "Admin key",
      key,
      "The admin token, or the secret of a client with the admin permission.",
    ),
  );
  document.title = "Sign in · Verdict";
  document.body.replaceChildren(
    h(
      "main",
      "gate stack",
      brand(),
      h(
        "div",
        "card stack",
        h("h1", "", "Sign in"),
        why && notice("warn", "You are signed out", why),
        entry,
      ),
    ),
  );
  key.focus();
}
