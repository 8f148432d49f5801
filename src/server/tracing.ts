import type { Log } from "../platform/log.js";
import type { Tracing } from "./spans.js";

/**
 * Starts tracing when OpenTelemetry's standard variables ask for it. Otherwise the SDK is never
 * loaded.
 */
export async function startTracing(log: Log): Promise<Tracing | undefined> {
  const read = (name: string) => process.env[`OTEL_${name}`]?.trim().toLowerCase() ?? "";
  const endpoint = read("EXPORTER_OTLP_TRACES_ENDPOINT") || read("EXPORTER_OTLP_ENDPOINT");
  const exporters = (read("TRACES_EXPORTER") || (endpoint ? "otlp" : "none")).split(/\s*,\s*/);
  if (read("SDK_DISABLED") === "true" || exporters.includes("none")) {
    return undefined;
  }

  // These variables are often set for a whole cluster, so one that cannot be honoured must not stop
  // decisions.
  const off = (why: string) => void log.warn(`traces are off: ${why}`);
  const protocol =
    read("EXPORTER_OTLP_TRACES_PROTOCOL") || read("EXPORTER_OTLP_PROTOCOL") || "http/protobuf";
  if (!exporters.includes("otlp")) {
    return off("OTEL_TRACES_EXPORTER must be otlp or none");
  }
  if (protocol !== "http/protobuf" && protocol !== "http/json") {
    return off("OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json");
  }
  if (endpoint && !(/^https?:\/\//.test(endpoint) && URL.canParse(endpoint))) {
    return off("OTEL_EXPORTER_OTLP_ENDPOINT must be an http:// or https:// URL");
  }

  const [{ Tracing }, { OTLPTraceExporter }] = await Promise.all([
    import("./spans.js"),
    protocol === "http/json"
      ? import("@opentelemetry/exporter-trace-otlp-http")
      : import("@opentelemetry/exporter-trace-otlp-proto"),
  ]);
  log.info({ protocol }, "exporting traces");
  return new Tracing(new OTLPTraceExporter(), log);
}
