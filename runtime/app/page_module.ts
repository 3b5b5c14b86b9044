/** Checks a page's exports, and renders it in its layout. */
import type { Context } from "hono";
import { raw } from "hono/html";
import { HtmlEscapedCallbackPhase, resolveCallback } from "hono/utils/html";
import { didYouMean } from "../common/suggest.ts";
import { respondWith } from "./known_body.ts";
import type { Exports, Layout, Meta, PageHandler } from "./types.ts";
import { importFile, refuseFile } from "./user_code.ts";

const DEFAULT_REVALIDATE_SECONDS = 60;

export interface CachePolicy {
  tags: string[];
  /** Zero: this answer is not stored. */
  lifetimeMs: number;
}

export interface PageModule {
  /** Zero: never cached. */
  lifetimeMs: number;
  /** Something of the visitor's that its source reads, where reads cannot be watched. */
  personalRead?: string;
  tagsOf(c: Context): Promise<string[]>;
  render(c: Context, isAnonymous?: boolean): Promise<Response>;
  /** For a page that knows its tags and lifetime only once it is rendered. */
  policyOf?(response: Response): CachePolicy;
}

export async function loadLayout(file: string): Promise<Layout> {
  const layout = (await importFile(file)).default;
  if (typeof layout === "function") return layout as Layout;
  refuseFile(file, "a layout's default export must be a function: (html, meta) => ...");
}

export function isTagList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((tag) => typeof tag === "string" && tag !== "");
}

function isMarkup(value: unknown): value is string {
  return typeof value === "string" || (typeof value === "object" && value !== null && "isEscaped" in value);
}

async function markupOf(content: unknown, source: string): Promise<string> {
  if (!isMarkup(content)) {
    throw new TypeError(`${source} returned ${Deno.inspect(content)}; return HTML, JSX or a Response`);
  }
  return String(await resolveCallback(content, HtmlEscapedCallbackPhase.Stringify, false, {}));
}

export function lifetimeOf(file: string, { revalidate = DEFAULT_REVALIDATE_SECONDS }: Exports): number {
  if (revalidate === false) return Infinity;
  if (typeof revalidate === "number" && revalidate >= 0) return revalidate * 1000;
  refuseFile(file, `"revalidate" is ${Deno.inspect(revalidate)}; give seconds, 0 for never cached, or false`);
}

export function layoutOf(file: string, { layout }: Exports, layouts: ReadonlyMap<string, Layout>): Layout | undefined {
  if (layout === false) return undefined;
  // Most apps have a default layout, but none needs one.
  if (layout === undefined || layout === "default") return layouts.get("default");
  if (typeof layout !== "string") refuseFile(file, '"layout" must be the name of a file in app/layouts, or false');
  return layouts.get(layout) ?? refuseFile(file, `app/layouts has no "${layout}"${didYouMean(layout, layouts.keys())}`);
}

/** Tags under another spelling would be passed over, and the page never invalidated. */
export function refuseMisspeltTags(file: string, meta: Exports, right: string): void {
  const wrong = !(right in meta) && Object.keys(meta).find((name) => /^cache_?tags?$/i.test(name));
  if (wrong) refuseFile(file, `"${wrong}" tags nothing; name it "${right}"`);
}

function tagsOf(file: string, { cacheTags = [] }: Exports): PageModule["tagsOf"] {
  const problem = '"cacheTags" must be an array of non-empty strings, or a function that returns one';
  if (typeof cacheTags !== "function" && !isTagList(cacheTags)) refuseFile(file, problem);
  return async (c) => {
    const tags = typeof cacheTags === "function" ? await cacheTags(c) : cacheTags;
    return isTagList(tags) ? tags : refuseFile(file, problem);
  };
}

/** Answers with a page's content, in its layout if it has one. */
export async function inLayout(
  c: Context,
  file: string,
  content: unknown,
  layout: Layout | undefined,
  meta: Exports,
): Promise<Response> {
  if (layout) {
    const html = raw(await markupOf(content, file));
    const title = typeof meta.title === "function" ? { title: await meta.title(c) } : {};
    content = await layout(html, { ...meta, ...title } as Meta, c);
    if (content instanceof Response) return content;
  }
  return respondWith(c, await markupOf(content, layout ? `the layout of ${file}` : file), "text/html; charset=UTF-8");
}

export async function loadPage(file: string, layouts: ReadonlyMap<string, Layout>): Promise<PageModule> {
  const exports = await importFile(file);
  const { default: page, ...meta } = exports;
  if (typeof page !== "function" && !isMarkup(page)) {
    refuseFile(
      file,
      "a page's default export must be a function, JSX or a string; a helper's name must start with \"_\"",
    );
  }
  refuseMisspeltTags(file, meta, "cacheTags");
  const layout = layoutOf(file, exports, layouts);

  async function render(c: Context): Promise<Response> {
    const content: unknown = typeof page === "function" ? await (page as PageHandler)(c) : page;
    return content instanceof Response ? content : await inLayout(c, file, content, layout, meta);
  }

  return { lifetimeMs: lifetimeOf(file, exports), tagsOf: tagsOf(file, exports), render };
}
