/** A TOML's sites give up root without being asked to, so a folder that only root can enter is worth a word. */
import type { Directive } from "../config/tree.ts";
import { stat } from "../pipeline/files.ts";
import type { Load } from "../pipeline/load.ts";
import { type Account, withFileRightsOf } from "./account.ts";

function rootsIn(directives: readonly Directive[]): Directive[] {
  return directives.flatMap((directive) => directive.name === "root" ? [directive] : rootsIn(directive.block ?? []));
}

export function warnOfUnreadableRoots(load: Load, account: Account | undefined): void {
  const { file, directives } = load.tree;
  if (!account || !file.endsWith(".toml")) return;
  const own = rootsIn(directives).filter((root) => root.file === file);
  const byFolder = new Map(own.map((root) => [load.absolute(root.args[0]), root]));
  withFileRightsOf(account, () => {
    for (const [folder, root] of byFolder) {
      if (stat(`${folder}/.`).kind !== "forbidden") continue;
      const mend = "open it and the folders above it to that user, or name another user under [server]";
      load.warn(root, `the serving user "${account.name}" cannot enter "${folder}", so it gets 403; ${mend}`);
    }
  });
}
