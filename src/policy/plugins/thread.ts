// A plug-in module's own thread. In it, a loop or a crash costs only that module's decisions.
import { parentPort, workerData } from "node:worker_threads";
import type { Answer, Ask, AuthorizationPlugin, PluginSettings } from "./plugin.js";

const classes: Record<string, new (settings: PluginSettings) => AuthorizationPlugin> = await import(
  workerData
);
const instances = new Map<string, { key: string; plugin: AuthorizationPlugin }>();

function instanceFor({ tenant, className, options }: Ask): AuthorizationPlugin {
  const key = JSON.stringify([className, options]);
  const known = instances.get(tenant);
  if (known?.key === key) {
    return known.plugin;
  }
  const Plugin = classes[className];
  if (!Plugin) {
    throw new Error(`the module has no class ${className}`);
  }
  const plugin = new Plugin({ tenant, options });
  instances.set(tenant, { key, plugin });
  void (async () => known?.plugin.close?.())().catch(() => {});
  return plugin;
}

/** A plug-in must not take an unreadable fact for an absent one, so reading it throws, and that denies. */
function markUnreadable({ request, unreadable = [] }: Ask): void {
  for (const key of unreadable) {
    const get = () => {
      throw new Error(`context.${key} could not be read`);
    };
    Object.defineProperty(request.context, key, { enumerable: true, get });
  }
}

async function answer(ask: Ask): Promise<Answer> {
  try {
    markUnreadable(ask);
    const decision = await instanceFor(ask).authorize(
      ask.request,
      AbortSignal.timeout(ask.timeoutMs),
    );
    const { allowed, message = "" } =
      typeof decision === "object" ? decision : { allowed: decision };
    if (typeof allowed !== "boolean") {
      throw new Error("its answer is not true or false");
    }
    return { id: ask.id, allowed, message: String(message) };
  } catch (error) {
    return { id: ask.id, error: error instanceof Error ? error.message : String(error) };
  }
}

parentPort?.on("message", async (ask: Ask | "ping") =>
  parentPort?.postMessage(ask === "ping" ? "pong" : await answer(ask)),
);
parentPort?.postMessage(
  Object.keys(classes).filter((name) => typeof classes[name]?.prototype?.authorize === "function"),
);
