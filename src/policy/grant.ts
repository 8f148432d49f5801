import { ScopeIndex } from "./scope-index.js";
import { isPattern } from "./scope-pattern.js";

/** Scopes that one role, assignment, client or token gives. */
export class Grant {
  readonly #literals: Set<string>;
  readonly #patterns: ScopeIndex<true> | undefined;

  constructor(
    /** What `matched` says when this grant decides. */
    readonly label: string,
    readonly scopes: readonly string[],
    /**
     * Whether `*` is an ordinary character. It is in a token's own scopes, so that someone who can
     * name a scope at the provider cannot get a wildcard here.
     */
    readonly literal = false,
  ) {
    this.#literals = new Set(scopes);
    for (const scope of literal ? [] : scopes.filter(isPattern)) {
      this.#patterns ??= new ScopeIndex();
      this.#patterns.add(scope, true);
    }
  }

  covers(action: string): boolean {
    return this.#literals.has(action) || (this.#patterns?.collect(action, []).length ?? 0) > 0;
  }
}
