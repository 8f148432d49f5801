// Everything that this benchmark takes from the main one.
export { decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
export { percentiles } from "../../dist/src/cli/loadgen/summary.js";
export { runChecked } from "../load.js";
export { Rig } from "../rig.js";
export { startVerdict } from "../servers/verdict.js";
export { authorizeCall } from "../servers/verdict-calls.js";
export { createWorkload, signTokens } from "../workload.js";
