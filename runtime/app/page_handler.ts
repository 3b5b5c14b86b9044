/** Decides whether a page is rendered for its visitor or for everyone. */
import type { PageCache } from "../cache/page_cache.ts";
import { anonymousContext, warnOfPersonalReads } from "./anonymous.ts";
import type { AppOptions } from "./application.ts";
import { serveCached, withCacheStatus } from "./cached_page.ts";
import type { ErrorAnswers } from "./error_answers.ts";
import type { RouteHandler } from "./methods.ts";
import type { PageModule } from "./page_module.ts";
import { isPhp } from "./route_files.ts";

interface Surroundings {
  cache: PageCache<Response> | undefined;
  errors: ErrorAnswers;
  options: AppOptions;
}

/** Without a cache the page is still rendered anonymously, so that it looks as it will in production. */
function uncachedHandler(file: string, page: PageModule, { errors, options }: Surroundings): RouteHandler {
  const mend = isPhp(file) ? "give its object public $revalidate = 0" : 'add "export const revalidate = 0"';
  const warned = new Set<string>();
  const warn = (what: string): void => {
    if (warned.has(what)) return;
    warned.add(what);
    const problem = `${file} reads ${what}, but a cached page is rendered for an anonymous visitor`;
    options.report("warn", `${problem}; ${mend} if it needs that`);
  };
  return async (c) => {
    const anonymous = anonymousContext(c, errors.notFound);
    warnOfPersonalReads(anonymous, c, warn);
    const response = await page.render(anonymous, true);
    if (page.personalRead && page.lifetimeMs !== 0) warn(page.personalRead);
    return withCacheStatus(c, response, "BYPASS");
  };
}

export function pageHandler(file: string, page: PageModule, surroundings: Surroundings): RouteHandler {
  const { cache, errors, options } = surroundings;
  const personal: RouteHandler = async (c) => withCacheStatus(c, await page.render(c), "BYPASS");
  const shared: RouteHandler = cache
    ? (c) => serveCached(c, page, cache, errors, options.timeoutMs)
    : uncachedHandler(file, page, surroundings);
  if (!page.policyOf) return page.lifetimeMs === 0 ? personal : shared;
  // Such a page may say that it is never cached when it is first asked to render for everyone.
  return async (c) => {
    const response = page.lifetimeMs === 0 ? undefined : await shared(c);
    return response && page.lifetimeMs !== 0 ? response : await personal(c);
  };
}
