import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { flag, invalid } from "../../config/values.ts";
import { HttpError } from "../../http/status.ts";
import type { Exchange } from "../exchange.ts";
import type { FileFault } from "../files.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, between, defineModule, type Getter, one, type Place } from "../module.ts";
import { type Template, template } from "../template.ts";
import { selectorOf } from "./locations.ts";

export function countClimbs(path: string): number {
  return path.includes("..") ? path.split("/").filter((segment) => segment === "..").length : 0;
}

/** The path that `try_files` has chosen, and how many ".." the configuration itself wrote in it. */
export function triedPath(): { tail?: string; climbs: number } {
  return { climbs: 0 };
}

/** Where a location's files are: a `root`, or an `alias`. */
export class Root {
  readonly #folder: Template;
  readonly #prefix: string;
  readonly #writtenClimbs: number;

  /** `replaces` is the start of the URI that an alias stands for. Undefined: all of it, as in a regex location. */
  constructor(path: string, place: Place, readonly replaces: string | undefined) {
    if (/\$\{?(document_root|realpath_root|request_filename)\b/.test(path)) {
      throw new InvalidValue(`"${path}" is defined by itself; write the folder out`);
    }
    this.#folder = template(path, place);
    this.#prefix = place.load.absolute("");
    this.#writtenClimbs = countClimbs(path[0] === "/" ? path : this.#prefix + path);
  }

  /** What its paths begin with, whatever the request. */
  get fixedStart(): string {
    const [start] = this.#folder.source.split("$");
    if (start === "") return "/";
    return start[0] === "/" ? start : this.#prefix + start;
  }

  folderOf(exchange: Exchange): string {
    const folder = this.#folder.render(exchange);
    return folder[0] === "/" ? folder : this.#prefix + folder;
  }

  /** The path of `tail` within the root. Throws a 404 if the request has made it climb out, which nginx allows. */
  join(exchange: Exchange, tail: string): string {
    const folder = this.folderOf(exchange);
    // The cheap test keeps the joined string from being flattened and scanned on every request.
    const mayClimb = tail.includes("..") || (!this.#folder.isConstant && folder.includes(".")) || folder.endsWith(".");
    if (!mayClimb) return folder + tail;
    const tried = exchange.note(triedPath);
    const written = this.#writtenClimbs + (tail === tried.tail ? tried.climbs : 0);
    if (countClimbs(folder + tail) <= written) return folder + tail;
    throw new HttpError(404, `"${folder + tail}" is outside its root`);
  }

  /** The file that the current URI names. */
  fileOf(exchange: Exchange): string {
    const { replaces } = this;
    if (replaces !== "" && exchange.uriLeftLocation) {
      throw new HttpError(500, '"alias" cannot be used in a location where the URI was rewritten with "break"');
    }
    const tail = replaces === undefined ? exchange.aliasTail ?? "" : exchange.uri.slice(replaces.length);
    return this.join(exchange, tail);
  }
}

/** Like an alias, but for a whole block. A URI outside the prefix, such as an error page's, is looked up as it is. */
class MountedRoot extends Root {
  override fileOf(exchange: Exchange): string {
    const { uri } = exchange;
    return `${uri}/`.startsWith(`${this.replaces}/`) ? super.fileOf(exchange) : this.join(exchange, uri);
  }
}

function readMount([prefix, path]: string[], place: Place): Root {
  if (prefix[0] !== "/") invalid(prefix, 'a path that starts with "/"');
  return new MountedRoot(path.replace(/(?<=.)\/$/, ""), place, prefix.replace(/\/$/, ""));
}

function readAlias(path: string, place: Place): Root {
  const { kind, text } = selectorOf(place.scope);
  if (kind === "named") throw new InvalidValue('"alias" cannot be used in a named location; use "root"');
  return new Root(path, place, kind === "regex" ? undefined : text);
}

function realRoot(exchange: Exchange): string {
  const folder = exchange.location.root.join(exchange, "");
  try {
    return encodeUtf8(Deno.realPathSync(decodeUtf8(folder)));
  } catch {
    exchange.log("crit", `realpath() "${folder}" failed`);
    return "";
  }
}

/** Once a path has been refused, the refusal's own headers and log line must not fail on it. */
function unlessRefused(get: Getter): Getter {
  return (exchange) => {
    try {
      return get(exchange);
    } catch (error) {
      if (exchange.status === 0) throw error;
    }
  };
}

export const paths = defineModule({
  name: "paths",
  directives: {
    root: {
      contexts: ANY_BLOCK_OR_IF,
      args: one((path, place) => new Root(path.replace(/(?<=.)\/$/, ""), place, "")),
      default: "html",
    },
    alias: { contexts: ["location"], args: one(readAlias), sets: "root" },
    bext_mount: { contexts: ["server", "location"], args: between(2, 2, readMount), sets: "root" },
    log_not_found: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  },
  variables: {
    document_root: unlessRefused((exchange) => exchange.location.root.join(exchange, "")),
    realpath_root: unlessRefused(realRoot),
    request_filename: unlessRefused((exchange) => exchange.location.root.fileOf(exchange)),
  },
});

/** Logs why a file cannot be served, and returns the status for it. */
export function refuseFile(exchange: Exchange, path: string, { kind, cause }: FileFault): number {
  if (kind !== "missing" || exchange.location.scope.settings(paths).log_not_found) {
    exchange.log(kind === "failed" ? "crit" : "error", `open() "${path}" failed (${cause})`);
  }
  return kind === "missing" ? 404 : kind === "forbidden" ? 403 : 500;
}
