import { DOMParser } from "@xmldom/xmldom";
import { upstreamFailure } from "../../../platform/errors.js";

export const ASSERTION = "urn:oasis:names:tc:SAML:2.0:assertion";
export const METADATA = "urn:oasis:names:tc:SAML:2.0:metadata";
export const SIGNATURE = "http://www.w3.org/2000/09/xmldsig#";

/** Throws on anything that is not well formed, and on a DTD. */
export function parseXml(text: string): Element {
  if (/<!DOCTYPE/i.test(text)) {
    throw upstreamFailure("the XML has a DOCTYPE");
  }
  const fail = () => {
    throw upstreamFailure("the XML is not well formed");
  };
  const root = new DOMParser({ errorHandler: fail }).parseFromString(
    text.trim(),
    "text/xml",
  )?.documentElement;
  return root ?? fail();
}

const ELEMENT_NODE = 1;

export const childElements = (parent: Element): Element[] =>
  Array.from(parent.childNodes as ArrayLike<unknown> as ArrayLike<Element>).filter(
    (child) => child.nodeType === ELEMENT_NODE,
  );

/** Follows child elements by name. It never searches descendants, where another assertion could be tucked away. */
export function children(parent: Element, namespace: string, ...path: string[]): Element[] {
  return path.reduce(
    (elements, name) =>
      elements
        .flatMap(childElements)
        .filter((child) => child.localName === name && child.namespaceURI === namespace),
    [parent],
  );
}

export const textOf = (element: Element | undefined): string => element?.textContent?.trim() ?? "";

/** The text with its spaces. Only the indentation of a value that has a line to itself is dropped. */
export function exactTextOf(element: Element | undefined): string {
  const text = element?.textContent ?? "";
  return /^\r?\n[ \t]*([^ \t\r\n][^\r\n]*)\r?\n[ \t]*$/.exec(text)?.[1] ?? text;
}

export const attribute = (element: Element | undefined, name: string): string =>
  element?.getAttribute(name) ?? "";
