import { ensure } from "../platform/collections.js";
import { globMatches, isPattern, parsePattern } from "./scope-pattern.js";

/** A node of a tree of patterns, with one level for each segment. */
class Node<T> {
  readonly literals = new Map<string, Node<T>>();
  readonly globs = new Map<string, { pieces: string[]; node: Node<T> }>();
  /** Values whose pattern ends here. */
  readonly closed: T[] = [];
  /** Values whose pattern ends here with a final `*`. */
  readonly open: T[] = [];
}

/**
 * Values indexed by scope pattern. A look-up follows the action's segments, and does not try every
 * pattern.
 */
export class ScopeIndex<T> {
  readonly #exact = new Map<string, T[]>();
  #patterns: Node<T> | undefined;

  add(pattern: string, value: T): void {
    if (!isPattern(pattern)) {
      ensure(this.#exact, pattern, () => []).push(value);
      return;
    }
    const { segments, open } = parsePattern(pattern);
    this.#patterns ??= new Node();
    let node = this.#patterns;
    for (const segment of segments) {
      node = isPattern(segment)
        ? ensure(node.globs, segment, () => ({ pieces: segment.split("*"), node: new Node<T>() }))
            .node
        : ensure(node.literals, segment, () => new Node<T>());
    }
    (open ? node.open : node.closed).push(value);
  }

  /** Appends the values whose pattern covers the action. A `*` in the action is not a wildcard. */
  collect(action: string, into: T[]): T[] {
    append(into, this.#exact.get(action));
    if (this.#patterns) {
      walk(this.#patterns, action, 0, into);
    }
    return into;
  }
}

function append<T>(into: T[], values: readonly T[] | undefined): void {
  if (values) {
    for (const value of values) {
      into.push(value);
    }
  }
}

function walk<T>(node: Node<T>, action: string, start: number, into: T[]): void {
  append(into, node.open);
  if (start > action.length) {
    append(into, node.closed);
    return;
  }
  const colon = action.indexOf(":", start);
  const end = colon < 0 ? action.length : colon;
  const segment = action.slice(start, end);
  const literal = node.literals.get(segment);
  if (literal) {
    walk(literal, action, end + 1, into);
  }
  for (const glob of node.globs.values()) {
    if (globMatches(glob.pieces, segment)) {
      walk(glob.node, action, end + 1, into);
    }
  }
}
