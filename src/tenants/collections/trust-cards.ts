import { Component } from "../../authn/issued-tokens/component.js";
import { defaultAudience, tokenSettings } from "../../authn/issued-tokens/settings.js";
import { selectCards } from "../../store/trust-cards.js";
import { defineCollection } from "../collection.js";
import { clients } from "./clients.js";
import { config } from "./config.js";

/**
 * The public keys that replicas and outside components have published. They have no `expire`: the
 * token issuer deletes a lapsed card in a write.
 */
export const trustCards = defineCollection({
  kinds: ["keys"],
  needs: {},
  load: ({ db, tenant }) => selectCards(db, tenant),
});

/**
 * The outside components, by id: the active clients that have a component type and a trust card.
 */
export const components = defineCollection({
  kinds: [],
  needs: { config, clients, trustCards },
  load({ issuer }, { config, clients, trustCards }): ReadonlyMap<string, Component> {
    const { cardSkew } = tokenSettings(config);
    const byId = new Map<string, Component>();
    for (const card of trustCards) {
      const client = clients.active.get(card.component_id);
      if (client?.componentType) {
        const audiences = [defaultAudience({ config, issuer }), ...client.audiences];
        byId.set(card.component_id, new Component(card, client.componentType, audiences, cardSkew));
      }
    }
    return byId;
  },
});
