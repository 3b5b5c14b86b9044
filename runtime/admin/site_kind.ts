/** Tells what a server block serves, from its directives and the files in its root. */
import { detectFramework } from "../config/frameworks.ts";
import type { Directive } from "../config/tree.ts";
import { directivesIn, findIn, mainBlocksOf } from "./blocks.ts";

export type SiteKind = "WordPress" | "Laravel" | "Symfony" | "PHP" | "proxy" | "static" | "app" | "redirect";

const PROXIES = ["proxy_pass", "uwsgi_pass", "scgi_pass"];
const PHP_KINDS = {
  wordpress: "WordPress",
  laravel: "Laravel",
  symfony: "Symfony",
  php: "PHP",
  static: "PHP",
} as const;

function isRedirect({ name, args }: Directive): boolean {
  if (name === "return") return /^(30[12378]$|https?:|\$scheme)/.test(args[0]);
  const takesAll = name === "rewrite" && /^\^?(\/?\(?\/?\.\*\)?\$?)?$/.test(args[0]);
  return takesAll && (/^(https?:|\$scheme)/.test(args[1]) || ["permanent", "redirect"].includes(args[2]));
}

/** certbot writes a redirect in an `if` for each name, and then `return 404`. */
function onlyRedirects(server: Directive): boolean {
  if (mainBlocksOf(server).some(({ block }) => block?.some(isRedirect))) return true;
  const conditional = server.block?.filter(({ name }) => name === "if").flatMap(directivesIn) ?? [];
  return findIn(server, "return") !== undefined && conditional.some(isRedirect);
}

/** Also by way of `try_files $uri @app`. */
function proxiesTheRest(server: Directive): boolean {
  const main = mainBlocksOf(server);
  const fallbacks = main.map((block) => findIn(block, "try_files")?.args.at(-1)).filter((to) => to?.[0] === "@");
  const named = directivesIn(server).filter(({ name, args }) => name === "location" && fallbacks.includes(args[0]));
  return [...main, ...named].some((block) => findIn(block, ...PROXIES));
}

export function kindOf(server: Directive, root: string | undefined, readsFiles = true): SiteKind {
  const names = new Set(directivesIn(server).map(({ name }) => name));
  if (onlyRedirects(server)) return "redirect";
  if (proxiesTheRest(server)) return "proxy";
  if (mainBlocksOf(server).some((block) => findIn(block, "bext_app"))) return "app";
  if (names.has("fastcgi_pass") || names.has("bext_php_pass")) {
    return root && readsFiles ? PHP_KINDS[detectFramework(root).kind] : "PHP";
  }
  if (root !== undefined) return "static";
  return names.has("bext_app") ? "app" : PROXIES.some((name) => names.has(name)) ? "proxy" : "static";
}
