import { hasCode, type Json, type Page } from "./api.js";
import { button, type Child, h } from "./dom.js";
import { notice, stack } from "./parts.js";

let serial = 0;

/** A control with its label, and a hint below it. */
export function field(label: string, control: HTMLElement, hint?: string): HTMLElement {
  control.id = `field-${++serial}`;
  if (hint) {
    control.setAttribute("aria-describedby", `${control.id}-hint`);
  }
  return h(
    "div",
    "field",
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

const PLAIN = { autocomplete: "off", spellcheck: "false", autocapitalize: "off" };

/** A text box that the browser does not complete or correct. */
export const input = (attributes: Record<string, string | boolean> = {}) =>
  h("input", { ...PLAIN, ...attributes });
/** A text area that the browser does not complete or correct. */
export const textarea = (rows: number, placeholder = "", value = "") =>
  h("textarea", { ...PLAIN, rows, placeholder }, value);

/** Each option is a value and its text. */
export const select = (options: [string, string][], chosen?: string) =>
  h(
    "select",
    "",
    ...options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );

/** A group of checkboxes, with a function that gives the values that are ticked. */
export function checkboxes(legend: string, options: [string, string][]) {
  const boxes = options.map(([value]) => h("input", { type: "checkbox", value }));
  const labels = options.map(([, text], i) => h("label", "row", boxes[i], text));
  return {
    element: h(
      "fieldset",
      "",
      h("legend", "", legend),
      ...labels,
      labels.length === 0 && h("small", "", "None are defined."),
    ),
    chosen: () => boxes.filter((box) => box.checked).map((box) => box.value),
  };
}

/** The items of a list that was typed with commas. */
export const listIn = (text: string) =>
  text
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean);

/** The JSON object that was typed into a field, if any. Throws when it is something else. */
export function objectIn(text: string, label: string): Json | undefined {
  if (!text.trim()) {
    return undefined;
  }
  try {
    const value = JSON.parse(text);
    if (value && typeof value === "object" && !Array.isArray(value)) {
      return value;
    }
  } catch {
    // Reported below.
  }
  throw new Error(`${label} must be a JSON object, such as {"key": "value"}.`);
}

/** A notice of a failure. With a `page`, a conflict offers to load the latest version. */
export function problem(error: unknown, page?: Page): HTMLElement {
  if (page && hasCode(error, "aborted")) {
    const text = "Nothing was saved. Load the latest version, and make your change again.";
    return notice(
      "warn",
      "Someone else changed this first",
      text,
      button("Load the latest", () => page.refresh()),
    );
  }
  return notice("bad", "That did not work", error instanceof Error ? error.message : String(error));
}

interface FormOptions {
  page?: Page;
  submit: string;
  danger?: boolean;
  /** `pressed` is the button that sent the form. */
  run(pressed: HTMLElement | null): Promise<unknown>;
  others?: Child[];
}

/** Runs one submission at a time, and shows its failure with the entries left as they were. */
export function form(
  { page, submit, danger, run, others = [] }: FormOptions,
  ...fields: Child[]
): HTMLFormElement {
  const failure = stack();
  const primary = h("button", danger ? "danger" : "primary", submit);
  const element = h("form", "stack", ...fields, failure, h("div", "row", primary, ...others));
  let busy = false;
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (busy) {
      return;
    }
    busy = true;
    const pressed = event.submitter ?? primary;
    // Not `disabled`, which would drop the keyboard's focus.
    pressed.ariaDisabled = "true";
    failure.replaceChildren();
    try {
      await run(event.submitter);
    } catch (error) {
      failure.append(problem(error, page));
      failure.scrollIntoView({ block: "nearest" });
    }
    pressed.ariaDisabled = null;
    busy = false;
  });
  return element;
}

/** Closes every dialog that is open. */
export function closeDialogs(): void {
  for (const open of document.querySelectorAll("dialog")) {
    open.close();
  }
}

/** Opens a modal dialog. */
export function dialog(title: string, ...children: Child[]): HTMLDialogElement {
  const element = h("dialog", { "aria-label": title }, stack(h("h2", "", title), ...children));
  element.addEventListener("close", () => element.remove());
  document.body.append(element);
  element.showModal();
  return element;
}

/** Opens a dialog that holds a form, with a Cancel button. */
export const formDialog = (title: string, options: FormOptions, ...fields: Child[]) =>
  dialog(
    title,
    form(
      { ...options, others: [...(options.others ?? []), button("Cancel", closeDialogs)] },
      ...fields,
    ),
  );

/** Asks before removing something. The focus starts on Cancel. */
export function confirmRemoval(
  page: Page,
  verb: "Remove" | "Revoke",
  name: string,
  effect: string,
  remove: () => Promise<unknown>,
): void {
  const run = () => remove().then(() => page.refresh(`${verb}d ${name}.`));
  formDialog(`${verb} ${name}?`, { page, submit: verb, danger: true, run }, h("p", "", effect))
    .querySelector<HTMLElement>("button[type=button]")
    ?.focus();
}
