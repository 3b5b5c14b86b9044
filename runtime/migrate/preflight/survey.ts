/** What the checks share: the compiled configuration, its sites, and where findings go. */
import type { SiteEntry } from "../../admin/inventory.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { Source } from "../source.ts";
import type { Block } from "./block.ts";
import type { Findings } from "./findings.ts";

/** One `server` block. A site may have several. */
export interface Vhost {
  site: SiteEntry;
  scope: Scope;
  server: Block;
  /** The server, and every block within it. */
  blocks: Block[];
}

export interface Survey {
  source: Source;
  load: Load;
  vhosts: Vhost[];
  findings: Findings;
}

export function idsOf(vhosts: readonly Vhost[]): string[] {
  return [...new Set(vhosts.map(({ site }) => site.id))];
}
