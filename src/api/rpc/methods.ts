import type { Core } from "../core.js";
import { envoyMethod } from "../gateway/envoy.js";
import type { Gatekeeper } from "../gateway/gatekeeper.js";
import { auditMethod } from "./audit-method.js";
import { clientMethods } from "./client-methods.js";
import { configMethods } from "./config-methods.js";
import { decisionMethods } from "./decision-methods.js";
import { directoryMethods } from "./directory-methods.js";
import { exchangeMethod } from "./exchange-method.js";
import { healthMethods } from "./health-methods.js";
import { keyMethods } from "./key-methods.js";
import type { Method } from "./method.js";
import { providerTestMethod } from "./provider-test-method.js";
import { reflectionMethods } from "./reflection-methods.js";
import { statusMethods } from "./status-methods.js";
import { syncMethods } from "./sync-methods.js";

const servicesOf = (methods: Method[]) => [...new Set(methods.map(({ desc }) => desc.parent))];

/** Every RPC that the server offers. Health checks and reflection follow from this list. */
export function allMethods(core: Core, gatekeeper: Gatekeeper): Method[] {
  const methods = [
    ...decisionMethods(core),
    exchangeMethod(core),
    ...syncMethods(core),
    ...directoryMethods(core),
    ...configMethods(core),
    ...clientMethods(core),
    ...keyMethods(core),
    ...statusMethods(core),
    providerTestMethod(core),
    auditMethod(core),
    envoyMethod(core, gatekeeper),
  ];
  methods.push(
    ...healthMethods(
      core,
      servicesOf(methods).map(({ typeName }) => typeName),
    ),
  );
  return [...methods, ...reflectionMethods(servicesOf(methods))];
}
