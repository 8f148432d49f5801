import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { type Presented, presentToken } from "../../decision/authenticator.js";
import { CLIENT_REALM } from "../../identity/assertion.js";
import { invalidArgument } from "../../platform/errors.js";
import { isJsonObject, jsonProblem } from "../../platform/json.js";
import { Refusal } from "../../platform/refusal.js";
import { looseName, quote } from "../../platform/text.js";
import type { Question } from "../../policy/conditions/condition.js";

/** One AuthZEN evaluation, in the pipeline's terms. */
export interface Evaluation {
  presented: Presented | Refusal;
  question: Omit<Question, "now">;
}

const BY_NAME = ["user", "identity", "service"];

function object(value: JsonValue | undefined, name: string): JsonObject {
  if (!isJsonObject(value)) {
    throw invalidArgument(`${name} ${value === undefined ? "is required" : "must be an object"}.`);
  }
  return value;
}

function members(value: JsonValue | undefined, name: string): JsonObject | undefined {
  if (value === undefined || value === null) {
    return undefined;
  }
  const problem = jsonProblem(value);
  if (problem) {
    throw invalidArgument(`${name} ${problem}.`);
  }
  return object(value, name);
}

function text(value: JsonValue | undefined, name: string): string {
  if (typeof value !== "string" || value === "") {
    throw invalidArgument(`${name} must be text that is not empty.`);
  }
  return value;
}

const optionalText = (value: JsonValue | undefined, name: string) =>
  value === undefined || value === "" ? "" : text(value, name);

/**
 * Refuses a member that looks like Verdict's own property `key`, but is misspelt or in the wrong
 * place. AuthZEN says to ignore unknown members, which is unsafe here: without its sub-tenant or
 * realm, a request is about something else.
 */
function refuseMisplaced(
  entity: JsonObject,
  name: "subject" | "resource",
  key: "sub_tenant" | "realm",
): void {
  const properties = isJsonObject(entity.properties) ? entity.properties : {};
  if (properties[key] !== undefined && properties[key] !== "") {
    return;
  }
  const places = { [name]: entity, [`${name}.properties`]: properties };
  for (const [place, values] of Object.entries(places)) {
    const stray = Object.keys(values).find(
      (each) => values[each] && looseName(each) === looseName(key),
    );
    if (stray) {
      throw invalidArgument(
        `${place} has ${quote(stray)}, which is not read. Send ${name}.properties.${key}.`,
      );
    }
  }
}

/**
 * One AuthZEN evaluation as a credential and a question. It throws `invalid_argument` when a part
 * is missing.
 */
export function readEvaluation(body: JsonObject): Evaluation {
  const subject = object(body.subject, "subject");
  const action = object(body.action, "action");
  const resource = object(body.resource, "resource");
  const subjectProperties = members(subject.properties, "subject.properties");
  const actionProperties = members(action.properties, "action.properties");
  const properties = members(resource.properties, "resource.properties");
  const context = members(body.context, "context");
  refuseMisplaced(resource, "resource", "sub_tenant");
  if (subject.type !== "token") {
    refuseMisplaced(subject, "subject", "sub_tenant");
    refuseMisplaced(subject, "subject", "realm");
  }
  return {
    presented: present(
      text(subject.type, "subject.type"),
      text(subject.id, "subject.id"),
      subjectProperties ?? {},
      context,
    ),
    question: {
      action: text(action.name, "action.name"),
      resource: {
        type: text(resource.type, "resource.type"),
        id: text(resource.id, "resource.id"),
        subTenant: optionalText(properties?.sub_tenant, "resource.properties.sub_tenant"),
        properties,
      },
      context: {
        ...context,
        ...(subjectProperties && { subject_properties: subjectProperties }),
        ...(actionProperties && { action_properties: actionProperties }),
      },
    },
  };
}

function present(
  type: string,
  id: string,
  properties: JsonObject,
  context: JsonObject | undefined,
): Presented | Refusal {
  if (type === "token") {
    return {
      credential: presentToken(id),
      taskId: optionalText(context?.task_id, "context.task_id"),
    };
  }
  // An id means something only within its type: the group "ada" is not the user "ada".
  if (type !== "client" && !BY_NAME.includes(type)) {
    return new Refusal(
      "principal_unknown",
      `The subject type ${quote(type)} is not one of ${BY_NAME.join(", ")}, client and token.`,
    );
  }
  const value = {
    $typeName: "verdict.v1.Subject" as const,
    id,
    realm:
      type === "client" ? CLIENT_REALM : optionalText(properties.realm, "subject.properties.realm"),
    subTenant: optionalText(properties.sub_tenant, "subject.properties.sub_tenant"),
  };
  return { credential: { provider: "", kind: { case: "subject", value } } };
}
