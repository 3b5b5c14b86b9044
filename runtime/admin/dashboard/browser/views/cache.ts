import type { CacheEntry } from "../../../api/cache.ts";
import { type Child, h, submitting, type Tag, withValue } from "../dom.ts";
import { bytes, count, NONE, percent, plural, some } from "../format.ts";
import type { Live } from "../monitor.ts";
import { nameOf } from "../site_columns.ts";
import { type Column, sorted, table } from "../table.ts";
import { Action, type Context, type View } from "../view.ts";
import { card, code, empty, field, heading, muted, outcome, textInput, twoLines } from "../widgets.ts";

const COLUMNS: Column<CacheEntry>[] = [
  { title: "Cache", cell: ({ name, kind }) => twoLines(h("strong", {}, name), kind === "app" ? "App" : "Zone") },
  { title: "Sites", cell: ({ sites }) => some([...new Set(sites)]) || NONE },
  { title: "Pages", kind: "number", cell: ({ pages }) => count(pages) },
  { title: "Size", kind: "number", cell: (cache) => bytes(cache.bytes) },
  { title: "Limit", kind: "number", cell: ({ maxBytes }) => bytes(maxBytes) },
];

function summaryOf({ status: { traffic } }: Live): string {
  if (!traffic?.cacheLookups) return "Pages kept for apps, PHP and proxies.";
  const { cacheHits, cacheLookups } = traffic;
  return `${percent(cacheHits / cacheLookups)} hits in ${plural(cacheLookups, "lookup")} since the server started.`;
}

export function cacheView({ api, redraw, refresh }: Context): View {
  const action = new Action(redraw);
  const asked = { tags: "", site: "" };

  async function purge(): Promise<string> {
    const tags = asked.tags.split(",").map((tag) => tag.trim()).filter(Boolean);
    if (tags.length === 0) throw new Error("name at least one tag");
    const body = { tags, sites: asked.site ? [asked.site] : undefined };
    const { sites } = await api.send<{ sites: string[] }>("POST", "cache/purge", body);
    refresh();
    return `Purged ${some(tags.map((tag) => `“${tag}”`))} on ${some(sites.map((name) => name || "the unnamed site"))}.`;
  }

  function form({ status: { sites, caller } }: Live): Tag {
    if (caller.isReadOnly) return empty("This token may only read", "Sign in with another to purge.");
    const options = sorted(sites, nameOf).map((site) => h("option", { key: site.id, value: site.id }, nameOf(site)));
    const tags = textInput({
      required: true,
      placeholder: "products, post:42",
      value: asked.tags,
      oninput: withValue((value) => asked.tags = value),
    });
    const choice = { value: asked.site, oninput: withValue((value) => asked.site = value) };
    return h(
      "form.form",
      { onsubmit: submitting(() => action.run("Purging…", purge)) },
      field("Tags", tags),
      field("Site", h("select", choice, h("option", { value: "" }, "All sites"), options)),
      h("button.button.primary", { "aria-disabled": action.isBusy }, "Purge"),
      h("p.detail", {}, "Separate tags with commas. ", code("products"), " also covers ", code("products:detail"), "."),
    );
  }

  function content(live: Live): Child {
    const { caches } = live.status;
    if (caches.length === 0) {
      const advice = ["Apps have one, and so do sites with ", code("proxy_cache"), " or ", code("fastcgi_cache"), "."];
      return h("section.card", {}, empty("No caches", advice));
    }
    const list = table(caches, { label: "Caches", columns: COLUMNS, keyOf: ({ kind, name }) => `${kind} ${name}` });
    return [
      card("Purge by tag", null, form(live), outcome(action.verdict)),
      card("On disk", muted("Purged pages count until they are cleared away"), list),
    ];
  }

  return { title: "Cache", draw: (live) => [heading("Cache", summaryOf(live)), content(live)] };
}
