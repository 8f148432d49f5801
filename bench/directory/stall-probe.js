// Loaded into each server. One SIGUSR2 starts watching the event loop, and the next stops and logs
// its longest stall.
import { monitorEventLoopDelay } from "node:perf_hooks";

let delays;
process.on("SIGUSR2", () => {
  if (delays) {
    delays.disable();
    console.error(`longest stall: ${delays.max / 1e6} ms`);
    delays = undefined;
  } else {
    delays = monitorEventLoopDelay({ resolution: 2 });
    delays.enable();
    console.error("watching for stalls");
  }
});
