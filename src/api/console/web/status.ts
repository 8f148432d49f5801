import type { Page } from "./api.js";
import { button, h } from "./dom.js";
import { card, code, count, empty, muted, stack, table, tag, time } from "./parts.js";

type Replica = Record<"id" | "host" | "revision" | "startedAt" | "seenAt", string> & {
  silent: boolean;
};

type Source = Record<"realm" | "source" | "failure", string> &
  Record<"totalEntries" | "disabledEntries" | "removedEntries", number> & {
    lastSyncAt?: string;
    errors: { externalId: string; message: string }[];
  };

interface Directory {
  sources: Source[];
  unmatched: Record<"realm" | "subject" | "provider" | "seenAt", string>[];
}

function stateOf({ silent, revision }: Replica, latest: string): Node {
  if (silent) {
    return tag("Silent", "bad");
  }
  return revision === latest ? tag("Current", "good") : tag("Behind at last report", "warn");
}

function healthOf({ failure, errors }: Source): Node {
  if (failure) {
    return h("div", "", tag("Failed", "bad"), h("p", "muted", failure));
  }
  if (errors.length === 0) {
    return tag("Synced", "good");
  }
  return h(
    "details",
    "",
    h("summary", "", `${count(errors.length)} skipped`),
    ...errors.map(({ externalId, message }) => h("p", "", code(externalId), " ", message)),
  );
}

/** The Status view: replicas, directory sources and unmatched subjects. */
export async function status(page: Page): Promise<Node> {
  const [{ replicas, revision }, { status: directory }] = await Promise.all([
    page.call<{ replicas: Replica[]; revision: string }>("ListReplicas"),
    page.call<{ status: Directory }>("DescribeDirectory"),
  ]);
  const processes = replicas.map((each) => [
    h("div", "row", code(each.id), muted(each.host)),
    each.revision,
    stateOf(each, revision),
    time(each.startedAt),
    time(each.seenAt),
  ]);
  const sources = directory.sources.map((each) => [
    h("strong", "", each.source),
    each.realm,
    count(each.totalEntries),
    count(each.disabledEntries),
    count(each.removedEntries),
    time(each.lastSyncAt),
    healthOf(each),
  ]);
  const strangers = directory.unmatched.map(({ subject, realm, provider, seenAt }) => [
    h(
      "a",
      { href: `#/external-ids?${new URLSearchParams({ tenant: page.tenant, subject, realm })}` },
      subject,
    ),
    realm,
    provider,
    time(seenAt),
  ]);
  return stack(
    card(
      "Replicas",
      h(
        "div",
        "row",
        muted(`The database is at revision ${revision}`),
        button("Refresh", () => page.refresh()),
      ),
      table(["Replica", "Revision", "State", "Started", "Last report"], processes),
    ),
    card(
      "Directory",
      false,
      table(
        ["Source", "Realm", "Entries", "Disabled", "Removed", "Last sync", "State"],
        sources,
        empty("No directory yet", "Fill it over SCIM, from LDAP or from a file."),
      ),
    ),
    strangers.length > 0 &&
      card(
        "Subjects with no directory entry",
        muted("Offboarding does not reach them"),
        table(["Subject", "Realm", "Provider", "Last seen"], strangers),
      ),
  );
}
