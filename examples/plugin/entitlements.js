// Asks an outside system: POST {subject, action, resource} to `options.url`, which answers {allowed}.

/** @implements {import("verdict-authz").AuthorizationPlugin} */
export class Entitlements {
  constructor({ options }) {
    this.url = options.url;
  }

  async authorize({ identity, action, resource }, signal) {
    const response = await fetch(this.url, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({
        subject: identity.subject,
        realm: identity.realm,
        action,
        resource: resource.id,
      }),
      signal,
    });
    // Throwing denies.
    if (!response.ok) {
      throw new Error(`the entitlement service answered HTTP ${response.status}`);
    }
    return (await response.json()).allowed === true;
  }
}
