// The worker thread that runs one plug-in module. An endless loop or a crash here affects only that
// module's decisions.

import { parentPort, workerData } from "node:worker_threads";
import { invalidArgument, messageOf, stackOf, upstreamFailure } from "../../platform/errors.js";
import type { AuthorizationPlugin, PluginCall, PluginReply, PluginSettings } from "./plugin.js";

const classes: Record<string, new (settings: PluginSettings) => AuthorizationPlugin> = await import(
  workerData
);
const instances = new Map<string, { key: string; plugin: AuthorizationPlugin }>();

/** The tenant's instance of the plug-in. It is replaced when the class or the options change. */
function instanceFor({ tenant, className, options }: PluginCall): AuthorizationPlugin {
  const key = JSON.stringify([className, options]);
  const previous = instances.get(tenant);
  if (previous?.key === key) {
    return previous.plugin;
  }
  const Plugin = classes[className];
  if (!Plugin) {
    throw invalidArgument(`the module has no class ${className}`);
  }
  const plugin = new Plugin({ tenant, options });
  instances.set(tenant, { key, plugin });
  void (async () => previous?.plugin.close?.())().catch(() => {});
  return plugin;
}

/**
 * Makes each unreadable key of the context throw when it is read, which denies. A plug-in must not
 * take such a key for an absent one.
 */
function markUnreadable({ request, unreadable = [] }: PluginCall): void {
  for (const key of unreadable) {
    Object.defineProperty(request.context, key, {
      enumerable: true,
      get() {
        throw invalidArgument(`context.${key} could not be read`);
      },
    });
  }
}

async function answer(call: PluginCall): Promise<PluginReply> {
  try {
    markUnreadable(call);
    const decision = await instanceFor(call).authorize(
      call.request,
      AbortSignal.timeout(call.timeoutMs),
    );
    const { allowed, message = "" } =
      typeof decision === "object" ? decision : { allowed: decision };
    if (typeof allowed !== "boolean") {
      throw upstreamFailure("its answer is not true or false");
    }
    return { id: call.id, allowed, message: String(message) };
  } catch (error) {
    return { id: call.id, error: messageOf(error), stack: stackOf(error) };
  }
}

parentPort?.on("message", async (call: PluginCall | "ping") =>
  parentPort?.postMessage(call === "ping" ? "pong" : await answer(call)),
);
parentPort?.postMessage(
  Object.keys(classes).filter((name) => typeof classes[name]?.prototype?.authorize === "function"),
);
