import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { messageOf } from "../platform/errors.js";
import { own } from "../platform/json.js";
import { looseName, quote } from "../platform/text.js";
import { encloses, parseRoute, type RoutePattern } from "../policy/routes/route-pattern.js";
import { scopeProblem } from "../policy/scope-pattern.js";
import type { Findings, Path } from "./problems.js";

/** Checks each of a tenant's routes, and warns of those that earlier routes make unreachable. */
export function checkRoutes(tenant: TenantConfig, at: Path, findings: Findings): void {
  const earlier: [number, RoutePattern][] = [];
  tenant.routes.forEach((route, i) => {
    const path = [...at, "routes", i];
    if ([route.public, route.authenticated, route.action].filter(Boolean).length !== 1) {
      findings.error(path, "needs exactly one of public, authenticated and action");
    }
    const problem =
      route.action &&
      (scopeProblem(route.action) ?? (/[*{}]/.test(route.action) && "must be plain text"));
    if (problem) {
      findings.error([...path, "action"], problem);
    }
    if (route.shadow && route.public) {
      findings.error([...path, "shadow"], "has no meaning on a public route");
    }
    if (route.provider && !own(tenant.providers, route.provider)) {
      findings.error([...path, "provider"], `unknown provider ${quote(route.provider)}`);
    }
    try {
      const pattern = parseRoute(route);
      const winners = routesThatHide(pattern, earlier);
      if (winners.length > 0) {
        findings.warn(
          path,
          `can never match: its requests go to routes[${winners.join("], routes[")}]`,
        );
      }
      earlier.push([i, pattern]);
      const misspelt = misspeltSubTenant(pattern);
      if (misspelt) {
        findings.warn(
          [...path, "path"],
          `has {${misspelt}}, which is not checked as a sub-tenant: write {sub_tenant}`,
        );
      }
    } catch (error) {
      findings.error(path, messageOf(error));
    }
  });
}

function misspeltSubTenant({ segments }: RoutePattern): string | undefined {
  const names = segments.flatMap((segment) =>
    typeof segment === "string" ? [] : [segment.parameter],
  );
  return names.includes("sub_tenant")
    ? undefined
    : names.find((name) => looseName(name) === "subtenant");
}

/**
 * The positions of the earlier routes that together match all of this one's requests. Empty if some
 * request can still reach it.
 */
function routesThatHide(pattern: RoutePattern, earlier: [number, RoutePattern][]): number[] {
  const wider = earlier.filter(([, other]) => encloses(other, pattern));
  const winners = [...(pattern.methods ?? [""])].map(
    (method) => wider.find(([, { methods }]) => !methods || methods.has(method))?.[0],
  );
  return winners.every((winner) => winner !== undefined) ? [...new Set(winners)] : [];
}
