import { Providers } from "../../authn/providers/providers.js";
import { defineCollection } from "../collection.js";
import { config } from "./config.js";

/** The identity providers. One whose settings are unchanged keeps its verifier and cached keys. */
export const providers = defineCollection({
  kinds: [],
  needs: { config },
  load: ({ tenant, log, metrics }, { config }, previous?: Providers) =>
    new Providers(config.providers, { tenant, log, metrics }, previous),
  close: (dropped, kept) => dropped.close(kept),
});
