import { UserError } from "../../common/errors.ts";
import { undivert } from "./diversion.ts";
import { draftOf, duplicate, remove } from "./files.ts";
import { MANIFEST, type Manifest, type PlacedFile, readManifest, writeManifest } from "./manifest.ts";
import { type Plan, type Step, systemdSteps } from "./plan.ts";
import { type Root, statsOf } from "./root.ts";
import { masqueradeStatus, stateOf } from "./status.ts";

function restoreStep(root: Root, file: PlacedFile): Step {
  const [path, kept] = [root.entry(file.path), root.entry(file.keptAt)];
  const state = stateOf(root, file);
  const step = (text: string, restore?: () => void): Step => ({
    text: state === "changed" ? `${text}, losing the changes made to it` : text,
    run() {
      restore?.();
      for (const leftover of [kept, draftOf(kept), draftOf(path)]) remove(leftover);
    },
  });
  if (state === "original" || state === "upgraded") return step(`leave ${file.path} as it is`);
  if (!statsOf(kept)) return step(`remove ${file.path}`, () => remove(path));
  return step(`put ${file.keptAt} back as ${file.path}`, () => duplicate(kept, path));
}

function removeRecords(root: Root, { folders }: Manifest): void {
  for (const file of [MANIFEST, draftOf(MANIFEST)]) remove(root.entry(file));
  for (const folder of folders.toReversed().map((each) => root.entry(each))) {
    if (statsOf(folder)?.isDirectory() && [...Deno.readDirSync(folder)].length === 0) Deno.removeSync(folder);
  }
}

/** They go by what is on the disk, so they also undo half of an install, and finish half of an uninstall. */
export function undoSteps(root: Root, manifest: Manifest): Step[] {
  const { shim, dropIn, isDiverted } = manifest;
  const mark = (): void => {
    if (manifest.isComplete) writeManifest(root, { ...manifest, isComplete: false });
  };
  return [
    { text: `mark ${MANIFEST} as being undone`, run: mark },
    restoreStep(root, dropIn),
    restoreStep(root, shim),
    ...isDiverted ? [{ text: `remove dpkg's diversion of ${shim.path}`, run: () => undivert(root, shim) }] : [],
    {
      text: `remove ${MANIFEST}, and the empty folders that the install made`,
      run: () => removeRecords(root, manifest),
    },
  ];
}

/** The manifest, if undoing it would lose nobody's work. */
export function undoableManifest(root: Root, isForced: boolean): Manifest | undefined {
  const manifest = readManifest(root);
  const { files, problems } = masqueradeStatus(root);
  if (!manifest && problems.length > 0) throw new UserError(problems.join("\n"));
  const changed = files.filter(({ state }) => state === "changed").map(({ path }) => path);
  if (changed.length === 0 || isForced) return manifest;
  throw new UserError(
    `somebody has changed ${changed.join(" and ")} since the install, so nothing was done; ` +
      "save what you need, then pass --force",
  );
}

export function planUninstall(root: Root, { force = false }: { force?: boolean }): Plan {
  const manifest = undoableManifest(root, force);
  const recover = (): string => "Mend that, and run the uninstall again.";
  if (!manifest) return { steps: [], warnings: [], notes: ["No masquerade is installed."], recover };
  const { realNginx, serving } = masqueradeStatus(root);
  return {
    // The manifest goes last, so that an uninstall which systemctl has failed can be run again.
    steps: undoSteps(root, manifest).toSpliced(-1, 0, ...systemdSteps(root)),
    warnings: realNginx ? [] : ["there is no nginx to go back to; install its package before the next restart"],
    notes: [
      `This stops and starts nothing${serving ? `: ${serving} goes on serving` : ""}.`,
      'The next start or restart of the service, or boot, runs nginx. To switch back now: "bext nginx rollback".',
    ],
    recover,
  };
}
