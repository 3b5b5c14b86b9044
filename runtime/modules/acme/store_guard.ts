/** The serving user can read the store, so a root that happens to hold it would publish the keys. */
import { resolve } from "node:path";
import { encodeUtf8 } from "../../common/bytes.ts";
import type { Root } from "../../pipeline/core/paths.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Handler } from "../../pipeline/module.ts";

/** Undefined where the URI names no file, which is for the content's own handler to judge. */
function fileOf(exchange: Exchange, root: Root): string | undefined {
  try {
    return resolve(root.fileOf(exchange));
  } catch {
    return undefined;
  }
}

export function guardStore(store: string, root: Root): Handler | undefined {
  const folder = `${encodeUtf8(store)}/`;
  if (!folder.startsWith(resolve(root.fixedStart))) return undefined;
  return (exchange) => {
    if (!`${fileOf(exchange, root)}/`.startsWith(folder)) return undefined;
    return exchange.fail(404, `"${folder}" holds private keys, and is never served`);
  };
}
