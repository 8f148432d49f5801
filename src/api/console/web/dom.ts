/** What an element can hold. `false` and `undefined` are left out, for parts that are optional. */
export type Child = Node | string | false | undefined;

type Attributes = Record<string, string | number | boolean | undefined>;

/** Strings become text nodes, so nothing that is shown can be read as markup. */
function fill<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  element.append(...children.filter((child): child is Node | string => Boolean(child)));
  return element;
}

/** Makes an HTML element. A string in place of the attributes is its class. */
export const h = <K extends keyof HTMLElementTagNameMap>(
  tag: K,
  attributes: Attributes | string,
  ...children: Child[]
) =>
  fill(
    document.createElement(tag),
    typeof attributes === "string" ? { class: attributes || undefined } : attributes,
    children,
  );

/** Makes an SVG element. */
export const svg = (
  tag: keyof SVGElementTagNameMap,
  attributes: Attributes,
  ...children: Child[]
) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A button that does not submit a form. `label` is what a screen reader says. */
export function button(
  text: string,
  onClick: () => unknown,
  style = "",
  label?: string,
): HTMLButtonElement {
  const element = h("button", { type: "button", class: style, "aria-label": label }, text);
  element.addEventListener("click", onClick);
  return element;
}
