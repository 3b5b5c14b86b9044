import { encodeUtf8 } from "../../common/bytes.ts";
import { systemCause } from "../../common/errors.ts";
import { count, flag, invalid, oneOf } from "../../config/values.ts";
import { HttpError } from "../../http/status.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, many, one, type Outcome } from "../../pipeline/module.ts";
import { type DavOptions, METHODS } from "./methods.ts";
import { requestTarget } from "./target.ts";

const SHIFTS: Record<string, number> = { user: 6, group: 3, all: 0 };

/** The owner may read and write unless `user:` says otherwise. */
function readMode(args: string[]): number {
  return args.reduce((mode, arg) => {
    const [, who, rights] = /^(user|group|all):(rw?)$/.exec(arg) ??
      invalid(arg, 'rights such as "group:rw" or "all:r"');
    return mode & ~(0o7 << SHIFTS[who]) | (rights === "rw" ? 0o6 : 0o4) << SHIFTS[who];
  }, 0o600);
}

function statusOfFailure(error: unknown, method: string): number {
  const code = error instanceof Error && "code" in error ? error.code : undefined;
  if (method === "PUT") return 500;
  if (code === "ENOENT" || code === "ENAMETOOLONG") return method === "MKCOL" ? 409 : 404;
  if (code === "ENOTDIR") return method === "DELETE" || method === "MKCOL" ? 409 : 404;
  if (code === "EACCES" || code === "EPERM") return 403;
  return code === "EEXIST" ? 405 : code === "ENOSPC" ? 507 : 500;
}

async function write(exchange: Exchange, options: DavOptions): Promise<Outcome> {
  const { method, request, trace, location } = exchange;
  if (method !== "PUT" && request.hasBody) return exchange.fail(415, `${method} with body is unsupported`);
  const file = location.root.fileOf(exchange);
  if (trace) return trace.stop("write", file);
  try {
    return await METHODS[method](exchange, requestTarget(exchange), options);
  } catch (error) {
    if (error instanceof HttpError) return exchange.fail(error.status, error.message);
    return exchange.fail(
      statusOfFailure(error, method),
      `${method} "${file}" failed (${encodeUtf8(systemCause(error))})`,
    );
  }
}

/** Lets clients write files. */
export const dav = defineModule({
  name: "WebDAV",
  directives: {
    dav_methods: {
      contexts: ANY_BLOCK,
      args: many(oneOf("off", "put", "delete", "mkcol", "copy", "move")),
      collect: "methods",
    },
    dav_access: { contexts: ANY_BLOCK, args: between(1, 3, readMode), default: "user:rw" },
    create_full_put_path: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    min_delete_depth: { contexts: ANY_BLOCK, args: one(count), default: "0" },
  },
  content: ({ methods = [], dav_access, create_full_put_path, min_delete_depth }) => {
    const allowed = new Set(methods.flat().filter((name) => name !== "off").map((name) => name.toUpperCase()));
    const options = { mode: dav_access, createsParents: create_full_put_path, minDeleteDepth: min_delete_depth };
    return allowed.size > 0 && ((exchange) => allowed.has(exchange.method) ? write(exchange, options) : undefined);
  },
});
