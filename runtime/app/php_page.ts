/** A PHP page. Its tags, lifetime and layout are properties of an object, so they are known only once it has run. */
import type { Context } from "hono";
import { NO_BYTES } from "../common/bytes.ts";
import {
  type CachePolicy,
  inLayout,
  isTagList,
  layoutOf,
  lifetimeOf,
  type PageModule,
  refuseMisspeltTags,
} from "./page_module.ts";
import { adoptHead, responseOf } from "./php_answer.ts";
import type { PhpRoutes } from "./php_routes.ts";
import type { Exports, Layout } from "./types.ts";
import { refuseFile } from "./user_code.ts";

const NEVER_CACHED = /^(?!\s*(?:\/\/|#|\*)).*\bpublic\s[\w|? ]*\$revalidate\s*=\s*0\s*;/m;
const LITERAL_TAG = /\bpublic\s[\w|? ]*\$cache_tag\s*=\s*(["'])([^"'\\$]+)\1\s*;/;
const PERSONAL_READ = /\$_COOKIE|\$_SESSION|HTTP_COOKIE|HTTP_AUTHORIZATION|PHP_AUTH_\w+/;

function tagsIn(file: string, { cache_tag: tag }: Exports): string[] {
  const tags = tag === "" ? [] : [tag ?? []].flat();
  return isTagList(tags) ? tags : refuseFile(file, "$cache_tag must be a string, or an array of non-empty strings");
}

export class PhpPage implements PageModule {
  /** Only whether it is zero counts. It becomes zero for good when the page first says so. */
  lifetimeMs: number;
  readonly personalRead: string | undefined;
  readonly #likelyTags: string[];
  readonly #policies = new WeakMap<Response, CachePolicy>();

  constructor(readonly file: string, readonly php: PhpRoutes, readonly layouts: ReadonlyMap<string, Layout>) {
    // The usual spellings are read from the source, for a page that would turn an anonymous visitor away.
    const source = Deno.readTextFileSync(file);
    this.lifetimeMs = NEVER_CACHED.test(source) ? 0 : Infinity;
    this.personalRead = PERSONAL_READ.exec(source)?.[0];
    this.#likelyTags = LITERAL_TAG.exec(source)?.slice(2) ?? [];
  }

  /** They spare a request that follows an invalidation the wait for a render from before it. */
  tagsOf(): Promise<string[]> {
    return Promise.resolve(this.#likelyTags);
  }

  /** A page that did not finish, as after `exit`, has not said what clears it. */
  policyOf(response: Response): CachePolicy {
    return this.#policies.get(response) ?? { tags: [], lifetimeMs: 0 };
  }

  async render(c: Context, isAnonymous = false): Promise<Response> {
    const { file } = this;
    const answer = await this.php.run(c, { kind: "page", file, params: c.req.param(), isAnonymous }, "GET", NO_BYTES);
    if (answer.report.wantsVisitor) this.lifetimeMs = 0;
    if (!answer.report.meta) return responseOf(c, answer);

    refuseMisspeltTags(file, answer.report.meta, "cache_tag");
    const meta = Object.fromEntries(Object.entries(answer.report.meta).filter(([, value]) => value !== null));
    const policy = { tags: tagsIn(file, meta), lifetimeMs: lifetimeOf(file, meta) };
    const layout = answer.report.needsLayout ? layoutOf(file, meta, this.layouts) : undefined;
    if (layout) adoptHead(c, answer);
    const response = layout
      ? await inLayout(c, file, new TextDecoder().decode(answer.body), layout, meta)
      : responseOf(c, answer);
    this.#policies.set(response, policy);
    return response;
  }
}
