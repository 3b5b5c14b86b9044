/**
 * Loading every module takes longer than all the rest of a start, so the large ones wait until a configuration shows a
 * sign of them: one of their directives or variables.
 */
import type { ConfigTree, Directive } from "../config/tree.ts";

const SIGNS = {
  tls: /^\$?ssl|^\$http3|^bext_(require_)?certificate|^bext_(auto_https|https_redirect|acme)/,
  acme: /^bext_(auto_https|https_redirect|certificate_dir|acme)/,
  upstream: /^\$?(upstream|fastcgi|uwsgi|scgi)|^proxy|^\$proxy_(?!protocol)|^(health_check|match|resolver)/,
  healthCheck: /^(health_check|match)/,
  fastcgi: /^\$?fastcgi|^bext_php_pass/,
  proxy: /^proxy|^\$proxy_(?!protocol)/,
  otherCgi: /^\$?(uwsgi|scgi)/,
  purge: /cache_purge|^bext_cache$/,
  app: /^bext_(app|php|cache_(memory|disk|dir))/,
  site: /^bext_site/,
  cluster: /^bext_cluster/,
  rateLimits: /^\$?(bext_)?limit_req/,
  connectionLimits: /^\$?limit_conn/,
  redirects: /^bext_(redirect|canonical)/,
  routes: /^bext_route/,
  requestIds: /^bext_(request_id|trace)|^\$(trace|span)/,
  secureLink: /^\$?secure_link/,
  userId: /^userid|^\$uid_/,
  codings: /^\$?(brotli|zstd|gunzip|bext_compress|bext_precompressed)/,
  textFilters: /^(sub_filter|add_before_body|add_after_body|addition_types)/,
  shield: /^bext_shield/,
  passwords: /^auth_basic|^bext_(auth|api)/,
  jwt: /^bext_jwt|^\$jwt/,
  oidc: /^bext_oidc|^\$oidc/,
  dav: /^(dav|create_full_put_path|min_delete_depth)/,
  writable: /^bext_writable/,
  listings: /^(autoindex|random_index)/,
  webp: /^bext_webp/,
  geo: /^geo/,
  ssi: /^ssi|^\$date_/,
  admin: /^bext_(admin|metrics)/,
};

export type Feature = keyof typeof SIGNS;

export const ALL_FEATURES = Object.keys(SIGNS) as Feature[];

/** A page with SSI may name any variable, and the admin listener reports on every module. */
const NEED_ALL: readonly Feature[] = ["ssi", "admin"];

function collectWords(directives: readonly Directive[], words: Set<string>): Set<string> {
  for (const { name, args, block } of directives) {
    words.add(name);
    if (name === "listen" && args.includes("ssl")) words.add("ssl");
    // In a `map`, a variable can stand where a name does.
    for (const text of [name, ...args]) {
      if (text.includes("$")) {
        for (const [, variable] of text.matchAll(/\$\{?(\w+)/g)) words.add(`$${variable.toLowerCase()}`);
      }
    }
    if (block) collectWords(block, words);
  }
  return words;
}

/** It may name too many. A directive whose module was missed is unknown, and so is never ignored. */
export function featuresOf({ directives }: Pick<ConfigTree, "directives">): Feature[] {
  const words = [...collectWords(directives, new Set())];
  const found = ALL_FEATURES.filter((feature) => words.some((word) => SIGNS[feature].test(word)));
  return found.some((feature) => NEED_ALL.includes(feature)) ? ALL_FEATURES : found;
}
