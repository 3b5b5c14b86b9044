/** Chooses the requests that exercise one server block, from its directives and its files. */
import { existsSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { findIn } from "../../admin/blocks.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import type { Directive } from "../../config/tree.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { type Entry, listRoot, sampleOf } from "./files.ts";
import { printableTarget, type Probe, targetOfPath } from "./probe.ts";
import { pathsMatching } from "./regex_samples.ts";

export type Ask = Pick<Probe, "target"> & Partial<Pick<Probe, "method" | "headers" | "isStrayScript">>;

const MISSING = "bext-verify-missing";
const COMPRESSED = { "Accept-Encoding": "gzip" };
const AS_A_BROWSER = { "Accept-Encoding": "gzip, deflate, br, zstd", Accept: "text/html,image/webp,*/*;q=0.8" };
const MAP_KEYS = 20;
const SCRIPT = /\.(php\d?|phtml|phar|cgi|fcgi|pl|py|sh)$/i;
const PATH_VARIABLE = /^\(?\$(request_uri|uri|document_uri)$/;

const FOR_EVERY_SERVER: Ask[] = [
  { target: "/" },
  { target: "/", method: "HEAD" },
  { target: "/", headers: COMPRESSED },
  { target: "/", headers: AS_A_BROWSER },
  ...["/?bext-verify=a+b%26c", "/robots.txt", "/favicon.ico", "/.env", "/.git/config", `/.well-known/${MISSING}`]
    .map((target) => ({ target })),
  ...["", "/", ".html", ".php", "%20%C3%A9"].map((ending) => ({ target: `/${MISSING}${ending}` })),
];

function get(path: string): Ask {
  return { target: targetOfPath(path) };
}

/** nginx lets the modifier touch the path. */
function modifierAndPath({ args }: Directive): [string, string] {
  const [, modifier = "", path] = args.length > 1 ? ["", ...args] : /^(=|~\*?)?(.*)$/s.exec(args[0]) ?? [];
  return [modifier, path];
}

function forRule({ name, args }: Directive, prefix: string): Ask[] {
  if (name === "rewrite") {
    return pathsMatching(args[0], false, prefix).map(get)
      .flatMap((ask, index) => index ? ask : [ask, { target: `${ask.target}?a=1` }]);
  }
  const [subject, operator, operand = ""] = args.filter((word) => word !== "(");
  if (name !== "if" || !PATH_VARIABLE.test(subject)) return [];
  const value = args.at(-1) === ")" ? operand : operand.slice(0, -1);
  const paths = operator?.includes("~") ? pathsMatching(value, operator.endsWith("*"), prefix) : [value];
  return paths.filter((path) => path[0] === "/").map((path) => ({ target: printableTarget(path) }));
}

/** Tables of redirects, mostly. */
function forMaps(server: Scope, isUsed: (variable: string) => boolean): Ask[] {
  const maps = server.parent?.directive.block?.filter(({ name, args }) =>
    name === "map" && PATH_VARIABLE.test(args[0]) && isUsed(args[1])
  );
  return (maps ?? []).flatMap(({ block = [] }) => block.slice(0, MAP_KEYS)).flatMap(({ name: key }) => {
    const [, sign, source] = /^(~\*?)(.*)$/s.exec(key) ?? [];
    const paths = sign ? pathsMatching(source, sign === "~*").slice(0, 1) : key[0] === "/" ? [key] : [];
    return paths.map((path) => ({ target: printableTarget(path) }));
  });
}

function inOtherWays(file: string, target: string): Ask[] {
  // It may be gone by now, or have a name that is not UTF-8. The probes are then for a missing file.
  const { mtime, size } = existsSync(file) ? statSync(file) : { mtime: new Date(0), size: 0 };
  const etag = `"${Math.floor(mtime.getTime() / 1000).toString(16)}-${size.toString(16)}"`;
  const variants: Probe["headers"][] = [
    ...["bytes=1-4", "bytes=0-0,-2", `bytes=${size + 1}-`].map((Range) => ({ Range })),
    { "If-None-Match": etag },
    { "If-Modified-Since": mtime.toUTCString() },
    { Range: "bytes=1-", "If-Range": '"another"' },
  ];
  return [{ target, method: "HEAD" }, ...variants.map((headers) => ({ target, headers }))];
}

export class PathFinder {
  /** Regex locations for which no path was found. */
  readonly unreached: Directive[] = [];
  readonly #listings = new Map<string, Entry[]>();

  constructor(readonly server: Scope, readonly host: string) {}

  asks(): Ask[] {
    const { directive, parent } = this.server;
    const root = (findIn(directive, "root") ?? parent?.find("root"))?.args[0] ?? "html";
    const text = JSON.stringify(directive.block);
    return [
      ...FOR_EVERY_SERVER,
      ...this.#forFiles(root, "", true),
      ...this.#forBlock(directive, "/", root),
      ...forMaps(this.server, (variable) => text.includes(variable)),
    ];
  }

  #folderOf(path: string): string {
    return this.server.load.filePath(path.replace(/\$\{?(host|server_name|http_host)\b\}?/g, this.host));
  }

  #list(path: string): Entry[] {
    const folder = this.#folderOf(path);
    if (!this.#listings.has(folder)) this.#listings.set(folder, listRoot(folder));
    return this.#listings.get(folder) ?? [];
  }

  #forEntry({ path, isFolder }: Entry, base: string): Ask[] {
    const ask = get(base + encodeUtf8(path));
    if (isFolder) return [ask, { target: `${ask.target}/` }];
    if (SCRIPT.test(path)) return [{ ...ask, isStrayScript: basename(path) !== "index.php" }];
    return [ask, .../\.(html|css|js|json|svg|txt|xml)$/.test(path) ? [{ ...ask, headers: AS_A_BROWSER }] : []];
  }

  /** `base` is the path at which the folder is served. */
  #forFiles(folder: string, base: string, isRoot: boolean): Ask[] {
    const sample = sampleOf(this.#list(folder));
    const plain = sample.find(({ path, isFile }) => isFile && !SCRIPT.test(path) && !path.includes("/."));
    const asks = sample.flatMap((entry) => this.#forEntry(entry, base));
    if (!plain || !isRoot) return asks;
    return [...asks, ...inOtherWays(join(this.#folderOf(folder), plain.path), this.#forEntry(plain, base)[0].target)];
  }

  #forBlock({ block = [] }: Directive, prefix: string, root: string): Ask[] {
    return block.flatMap((directive) => {
      if (directive.name === "location") return this.#forLocation(directive, prefix, root);
      return [...forRule(directive, prefix), ...directive.name === "if" ? this.#forBlock(directive, prefix, root) : []];
    });
  }

  #forLocation(location: Directive, outerPrefix: string, outerRoot: string): Ask[] {
    const [modifier, path] = modifierAndPath(location);
    const ownRoot = findIn(location, "root")?.args[0];
    const root = ownRoot ?? outerRoot;
    if (modifier[0] === "~") {
      const pattern = this.server.load.pattern(path, modifier === "~*");
      const real = this.#list(root).filter((entry) => !entry.isFolder && pattern.exec(encodeUtf8(entry.path)));
      const asks = [
        ...pathsMatching(path, modifier === "~*", outerPrefix).map(get),
        ...real.slice(0, 2).flatMap((entry) => this.#forEntry(entry, "")),
      ];
      if (asks.length === 0) this.unreached.push(location);
      return [...asks, ...this.#forBlock(location, outerPrefix, root)];
    }
    if (path[0] !== "/") return this.#forBlock(location, outerPrefix, root);
    if (modifier === "=") return [get(path)];
    const base = path.replace(/\/$/, "");
    const alias = findIn(location, "alias")?.args[0];
    const files = this.#forFiles(alias ?? root + base, base, Boolean(alias ?? ownRoot));
    return [
      ...[base || "/", `${base}/`, `${base}/${MISSING}`].map(get),
      ...alias ?? ownRoot ? files : files.slice(0, 6),
      ...this.#forBlock(location, path, root),
    ];
  }
}
