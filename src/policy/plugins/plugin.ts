import type { JsonObject, Message } from "@bufbuild/protobuf";
import type { Identity } from "../../../gen/verdict/v1/auth_pb.js";

/**
 * What a plug-in's constructor is given. One instance is made for each tenant and each set of
 * options.
 */
export interface PluginSettings {
  tenant: string;
  /** The tenant's `authorization.options`. */
  options: JsonObject;
}

/** The question that a plug-in is asked to decide. */
export interface PluginRequest {
  /** The subject. They are verified and enabled, and passed the sub-tenant check and deny rules. */
  identity: Omit<Identity, keyof Message>;
  action: string;
  resource: { type: string; id: string; subTenant: string; properties: JsonObject };
  /**
   * The request's context. Reading a key, such as `client_address`, throws if a gateway sent its
   * value in a form that could not be read.
   */
  context: JsonObject;
}

/** A plug-in's answer. Only `true`, or `allowed: true`, allows. */
export type PluginDecision = boolean | { allowed: boolean; message?: string };

/** The class that `authorization.class_name` names. Throwing, or not answering in time, denies. */
export interface AuthorizationPlugin {
  /** Decides one request. `signal` is aborted when the time is up. */
  authorize(request: PluginRequest, signal: AbortSignal): PluginDecision | Promise<PluginDecision>;
  /** Called when the tenant's options change. */
  close?(): void | Promise<void>;
}

/** The message that asks a plug-in's thread for a decision. */
export interface PluginCall extends PluginSettings {
  id: number;
  className: string;
  timeoutMs: number;
  request: PluginRequest;
  /** Keys of the context whose values a gateway sent, but which could not be read. */
  unreadable?: readonly string[];
}

/** The thread's answer to the call with the same `id`: a decision, or why there is none. */
export type PluginReply =
  { id: number; allowed: boolean; message: string } | { id: number; error: string; stack?: string };
