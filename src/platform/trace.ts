/** One step of an explained decision. */
export interface Step {
  stage: "credential" | "identity" | "directory" | "roles" | "scopes" | "rule" | "verdict";
  outcome: "passed" | "skipped" | "failed";
  detail: string;
}

/**
 * The steps of one explained decision. Call it as `trace?.add(…)`, which builds no text when nobody
 * asked.
 */
export class Trace {
  readonly steps: Step[] = [];

  add(stage: Step["stage"], outcome: Step["outcome"], detail: string): void {
    this.steps.push({ stage, outcome, detail });
  }
}
