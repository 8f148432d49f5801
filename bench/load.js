import { faultOf, runLoad } from "../dist/src/cli/loadgen/run.js";

/** A run whose figures count only if every call got its right answer. */
export async function runChecked(plan) {
  const result = await runLoad(plan);
  const fault =
    result.refused > 0 ? `${result.refused} calls were refused as unavailable.` : faultOf(result);
  if (fault) {
    throw new Error(fault);
  }
  return result;
}
