import { ProviderSchema } from "../../../gen/verdict/v1/config_pb.js";
import { PROVIDER_TYPES } from "../../authn/providers/table.js";

/** What the console draws its provider form from, so that its own code names no type. */
export const PROVIDER_FORMS = {
  types: Object.fromEntries(Object.entries(PROVIDER_TYPES).map(([type, { form }]) => [type, form])),
  /** The keys that hold a group of settings, such as `ldap`, and not the user's own data. */
  sections: ProviderSchema.fields
    .filter(({ message }) => message?.typeName.startsWith("verdict."))
    .map(({ jsonName }) => jsonName),
};
