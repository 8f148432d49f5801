import type { JsonObject, Message } from "@bufbuild/protobuf";
import type { Identity } from "../../../gen/verdict/v1/auth_pb.js";

/** What a plug-in's constructor is given. One instance is made for each tenant and each set of options. */
export interface PluginSettings {
  tenant: string;
  /** The tenant's `authorization.options`. */
  options: JsonObject;
}

export interface PluginRequest {
  /** Verified and enabled, and past the sub-tenant check and the deny rules. */
  identity: Omit<Identity, keyof Message>;
  action: string;
  resource: { type: string; id: string; subTenant: string; properties: JsonObject };
  /** Reading a fact that a gateway sent in an unreadable form, such as `client_address`, throws. */
  context: JsonObject;
}

/** Only `true`, or `allowed: true`, allows. */
export type PluginDecision = boolean | { allowed: boolean; message?: string };

/** The class that `authorization.class_name` names. Throwing, or not answering in time, denies. */
export interface AuthorizationPlugin {
  /** `signal` is aborted when the time is up. */
  authorize(request: PluginRequest, signal: AbortSignal): PluginDecision | Promise<PluginDecision>;
  /** Called when the tenant's options change. */
  close?(): void | Promise<void>;
}

/** What goes between the server and a plug-in's thread. */
export interface PluginCall extends PluginSettings {
  id: number;
  className: string;
  timeoutMs: number;
  request: PluginRequest;
  /** Keys of the context whose values a gateway sent, but which could not be read. */
  unreadable?: readonly string[];
}

export type PluginReply =
  { id: number; allowed: boolean; message: string } | { id: number; error: string };
