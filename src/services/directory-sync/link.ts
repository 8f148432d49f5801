import type { Origin } from "../../platform/origin.js";
import { selectLink, upsertLink } from "../../store/external-ids.js";
import type { TenantWrite } from "../../store/store.js";
import { checkedIdentifier, checkedRealm } from "./names.js";

/** Links a subject to an id in another system. An empty id unlinks it. Returns the revision. */
export async function setExternalId(
  write: TenantWrite,
  origin: Origin,
  link: { realm: string; subject: string; externalId: string },
): Promise<number> {
  const realm = checkedRealm(link.realm);
  const subject = checkedIdentifier("subject", link.subject);
  const externalId = link.externalId && checkedIdentifier("external_id", link.externalId);
  const previous = await selectLink(write.db, write.tenant, realm, subject);
  if (previous !== externalId) {
    await upsertLink(write, realm, subject, externalId);
    write.audit({
      ...origin,
      type: "identity.external_id_set",
      subject,
      externalId,
      details: { realm, previous },
    });
  }
  return write.revision;
}
