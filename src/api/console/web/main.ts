import { activity } from "./activity.js";
import { allPages, hasCode, type Page, rpc, signOut } from "./api.js";
import { audit } from "./audit.js";
import { clients } from "./clients.js";
import { button, h } from "./dom.js";
import { explain } from "./explain.js";
import { externalIds } from "./external-ids.js";
import { closeDialogs, field, problem, select } from "./forms.js";
import { mappings } from "./mappings.js";
import { brand, empty, muted, stack } from "./parts.js";
import { providers } from "./providers.js";
import { showSignIn } from "./sign-in.js";
import { status } from "./status.js";
import { subTenants } from "./sub-tenants.js";

interface View {
  /** Starts a part of the menu. */
  section?: string;
  path: string;
  title: string;
  about: string;
  draw(page: Page): Promise<Node>;
}

const VIEWS: [View, ...View[]] = [
  {
    path: "explain",
    title: "Explain",
    about: "Follow a request from its credential to its verdict.",
    draw: explain,
  },
  {
    section: "Set up",
    path: "providers",
    title: "Providers",
    about: "Who may vouch for this tenant's people.",
    draw: providers,
  },
  {
    path: "sub-tenants",
    title: "Sub-tenants",
    about: "This tenant's own customers, each kept to its own resources.",
    draw: subTenants,
  },
  {
    path: "mappings",
    title: "Role mappings",
    about: "Which groups, claims and people hold which roles.",
    draw: mappings,
  },
  {
    path: "external-ids",
    title: "External ids",
    about: "Tie the name in a token to an entry in the directory.",
    draw: externalIds,
  },
  {
    path: "clients",
    title: "Clients",
    about: "The machines that call Verdict, and their secrets.",
    draw: clients,
  },
  {
    section: "Watch",
    path: "activity",
    title: "Activity",
    about: "Decisions and sign-ins, over all replicas.",
    draw: activity,
  },
  {
    path: "audit",
    title: "Audit log",
    about: "What was changed, issued and refused, newest first.",
    draw: audit,
  },
  {
    path: "status",
    title: "Status",
    about: "Whether the replicas and the directory are up to date.",
    draw: status,
  },
];

const TOAST_MS = 5000;

function showShell(tenants: string[], actor: string): void {
  const picker = select(tenants.map((id) => [id, id]));
  const links = VIEWS.map(({ title }) => h("a", "", title));
  const main = h("main", "stack");
  const toast = h("div", { class: "toast", role: "status" });
  let toastTimer = 0;
  /**
   * The latest revision that this page wrote in each tenant. Reads ask for it, so that they show
   * the page's own writes whichever replica answers.
   */
  const revisions = new Map<string, string>();

  const announce = (text: string) => {
    toast.textContent = text;
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => toast.replaceChildren(), TOAST_MS);
  };

  const draw = async (focus = true) => {
    const [path, query] = location.hash.slice(2).split("?");
    const params = new URLSearchParams(query);
    const view = VIEWS.find((each) => each.path === path) ?? VIEWS[0];
    const tenant = params.get("tenant") || picker.value;
    if (tenants.includes(tenant)) {
      picker.value = tenant;
    }
    for (const [i, link] of links.entries()) {
      link.href = `#/${VIEWS[i]?.path}?${new URLSearchParams({ tenant: picker.value })}`;
      link.ariaCurrent = VIEWS[i] === view ? "page" : null;
    }
    const page: Page = {
      tenant,
      params,
      async call<T>(method: string, request = {}) {
        const minRevision = method === "GetConfig" ? revisions.get(tenant) : undefined;
        try {
          const reply = await rpc<T & { revision?: string }>(method, {
            tenant,
            minRevision,
            ...request,
          });
          if ("expectedRevision" in request && reply.revision) {
            revisions.set(tenant, reply.revision);
          }
          return reply;
        } catch (error) {
          if (hasCode(error, "unauthenticated")) {
            leave("The session has ended, or its key was revoked.");
          }
          throw error;
        }
      },
      refresh(done) {
        if (done) {
          announce(done);
        }
        void draw();
      },
    };
    closeDialogs();
    document.title = `${view.title} · Verdict`;
    // Each drawing has its own element, so a slow answer cannot land in a later view.
    const content = stack(h("p", { class: "card empty", role: "status" }, "Loading…"));
    const heading = h("h1", { tabindex: -1 }, view.title);
    main.replaceChildren(h("header", "", heading, muted(view.about)), content);
    if (focus) {
      heading.focus();
    }
    try {
      content.replaceChildren(
        tenant
          ? await view.draw(page)
          : h(
              "div",
              "card",
              empty("No tenants yet", "Make one with verdict apply, then reload this page."),
            ),
      );
    } catch (error) {
      content.replaceChildren(
        problem(error),
        h(
          "div",
          "",
          button("Try again", () => draw()),
        ),
      );
    }
  };

  picker.addEventListener("change", () => {
    const path = location.hash.split("?")[0] || "#/explain";
    history.pushState(null, "", `${path}?${new URLSearchParams({ tenant: picker.value })}`);
    void draw(false);
  });
  window.onhashchange = () => {
    announce("");
    void draw();
  };
  const menu = VIEWS.flatMap(({ section }, i) => [section && h("p", "", section), links[i]]);
  const out = button(
    "Sign out",
    () =>
      signOut().then(
        () => leave(),
        (error: Error) => announce(error.message),
      ),
    "quiet",
  );
  const side = h(
    "aside",
    "side",
    brand(),
    field("Tenant", picker),
    h("nav", { "aria-label": "Views" }, ...menu),
    h("div", "row spread", muted(actor), out),
  );
  const skip = button("Skip to the content", () => main.querySelector("h1")?.focus(), "skip");
  document.body.replaceChildren(skip, h("div", "shell", side, main), toast);
  void draw(false);
}

function leave(why?: string): void {
  window.onhashchange = null;
  showSignIn(enter, why);
}

async function enter(): Promise<void> {
  const pages = await allPages((paging) =>
    rpc<{ tenants: string[]; actor: string; nextPageToken: string }>("ListTenants", paging),
  );
  showShell(
    pages.flatMap(({ tenants }) => tenants),
    pages[0]?.actor ?? "",
  );
}

enter().catch((error: Error) =>
  leave(
    hasCode(error, "unauthenticated") || hasCode(error, "permission_denied")
      ? undefined
      : error.message,
  ),
);
