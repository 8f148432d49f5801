import { table } from "./table.js";

const WORDS: Record<string, string> = { passed: "ok", skipped: "-", failed: "FAILED" };

/** A decision's steps. In a denial, an arrow marks the first that failed. */
export function showSteps(
  steps: { stage: string; outcome: string; detail: string }[],
  allowed: boolean,
): string {
  const culprit = allowed ? undefined : steps.find(({ outcome }) => outcome === "failed");
  return table(
    steps.map((step) => [
      step === culprit ? "=>" : "  ",
      WORDS[step.outcome] ?? step.outcome,
      step.stage,
      step.detail,
    ]),
  );
}
