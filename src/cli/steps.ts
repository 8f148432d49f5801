import { table } from "./table.js";

const WORDS: Record<string, string> = { passed: "ok", skipped: "-", failed: "FAILED" };

/** Formats a decision's steps as a table. In a denial, an arrow marks the first that failed. */
export function showSteps(
  steps: { stage: string; outcome: string; detail: string }[],
  allowed: boolean,
): string {
  const firstFailure = allowed ? undefined : steps.find(({ outcome }) => outcome === "failed");
  return table(
    steps.map((step) => [
      step === firstFailure ? "=>" : "  ",
      WORDS[step.outcome] ?? step.outcome,
      step.stage,
      step.detail,
    ]),
  );
}
