import { basename, dirname, join } from "node:path";
import { messageOf, UserError } from "../../common/errors.ts";
import { diversionOf, divert, hasDpkg } from "./diversion.ts";
import { duplicate, fingerprint, fingerprintAt, writeWhole } from "./files.ts";
import { fleetingPart, type Launcher, launcherOf, writablePart } from "./launcher.ts";
import { MANIFEST, type Manifest, type PlacedFile, readManifest, STATE_FOLDER, writeManifest } from "./manifest.ts";
import { type Plan, type Step, systemdSteps } from "./plan.ts";
import { isRealNginx } from "./real_nginx.ts";
import { type Root, statsOf } from "./root.ts";
import { examineService } from "./service.ts";
import { shimText } from "./shim.ts";
import { masqueradeStatus, servingNow } from "./status.ts";
import { undoableManifest, undoSteps } from "./uninstall.ts";
import { DROP_IN, dropInText } from "./unit.ts";

export interface InstallOptions {
  nginxConfig?: string;
  bext?: string;
  force?: boolean;
  allowWritable?: boolean;
}

interface NewFile {
  path: string;
  keptAt: string;
  text: string;
  mode: number;
}

/** It keeps its name, which Debian's scripts know its process by, and most likely its file system. */
function placeForNginx(binary: string): string {
  return join(dirname(binary), "../lib/bext-masquerade", basename(binary));
}

/** A link is kept too, but a relative one leads nowhere from its new place. */
function realNginxOf(root: Root, binary: string): string | undefined {
  if (!isRealNginx(root, binary)) return undefined;
  return statsOf(root.entry(binary))?.isSymbolicLink() ? root.follow(binary) : placeForNginx(binary);
}

function launcherWarnings(root: Root, launcher: Launcher, { allowWritable }: InstallOptions): string[] {
  const [writable, fleeting] = [writablePart(launcher), fleetingPart(launcher)];
  const danger = `root will run bext, and a user who is not root can change it through ${writable}`;
  if (writable && root.dir === "/" && !allowWritable) {
    throw new UserError(`${danger}; install bext as root and use "sudo -H", or pass --allow-writable`);
  }
  return [
    ...writable ? [danger] : [],
    ...fleeting ? [`${fleeting} may not last; name a lasting bext with --bext`] : [],
  ];
}

function missingFolders(root: Root, folder: string): string[] {
  const path = root.follow(folder);
  return root.has(path) ? [] : [...missingFolders(root, dirname(path)), path];
}

function refuseObstacles(root: Root, files: readonly NewFile[]): void {
  for (const { path, keptAt } of files) {
    if (fingerprintAt(root.entry(path)) === "not a file") throw new UserError(`${path} is not a file; move it away`);
    if (statsOf(root.entry(keptAt))) throw new UserError(`${keptAt} is left from another install; move it away`);
    const diverted = diversionOf(root, path);
    if (diverted) throw new UserError(`dpkg already diverts ${path} to ${diverted}; remove that diversion`);
  }
}

function recordOf(root: Root, { path, keptAt, text, mode }: NewFile): PlacedFile {
  return { path, keptAt, fingerprint: fingerprint(text, mode), original: fingerprintAt(root.entry(path)) };
}

/** The original gets its second name first, so that there is no moment without an `nginx`. */
function placeStep(root: Root, { path, keptAt, text, mode }: NewFile, what: string): Step {
  return {
    text: `write ${path}, ${what}`,
    run() {
      if (statsOf(root.entry(path))) duplicate(root.entry(path), root.entry(keptAt));
      writeWhole(root.entry(path), text, mode);
    },
  };
}

function begin(root: Root, manifest: Manifest): void {
  for (const folder of manifest.folders.map((each) => root.entry(each))) {
    Deno.mkdirSync(folder);
    Deno.chmodSync(folder, 0o755);
  }
  writeManifest(root, manifest);
}

function undoAfterFailure(root: Root, manifest: Manifest | undefined): string {
  try {
    for (const step of manifest ? undoSteps(root, manifest) : []) step.run();
    if (!readManifest(root)) return "The install was undone, and no masquerade is installed.";
    return 'Mend that, and run "bext nginx masquerade install" again.';
  } catch (error) {
    return `Undoing it failed too (${messageOf(error)}). Mend that, and run "bext nginx masquerade uninstall".`;
  }
}

function notesFor(root: Root, pidFile: string): string[] {
  const serving = servingNow(root, pidFile);
  return [
    `This stops and starts nothing${serving ? `: ${serving} goes on serving` : ""}.`,
    'To switch from a running nginx, with checks and a way back: "bext nginx takeover".',
    "Any start or restart of the service runs bext from now on, also at boot and in an upgrade of nginx's packages.",
  ];
}

export async function planInstall(root: Root, options: InstallOptions): Promise<Plan> {
  const previous = undoableManifest(root, options.force ?? false);
  const service = await examineService(root, options.nginxConfig);
  const { binary, defaults, pidFile } = service;
  const launcher = launcherOf(options.bext);
  const realNginx = realNginxOf(root, binary) ?? previous?.realNginx;
  const isDiverted = hasDpkg(root);
  const warnings = [
    ...service.warnings,
    ...launcherWarnings(root, launcher, options),
    ...realNginx ? [] : [`${binary} is not nginx, so there is none to verify against or go back to`],
    ...isDiverted ? [] : [`there is no dpkg, so an upgrade of nginx will overwrite ${binary}; then install again`],
  ];
  const text = shimText({ launcher, defaults, pidFile, realNginx });
  const shim = { path: binary, keptAt: placeForNginx(binary), text, mode: 0o755 };
  const dropIn = { path: DROP_IN, keptAt: `${STATE_FOLDER}/bext.conf`, text: dropInText(service), mode: 0o644 };
  const files = [shim, dropIn];

  const isInPlace = ({ path, text, mode }: NewFile): boolean =>
    fingerprintAt(root.entry(path)) === fingerprint(text, mode);
  let manifest: Manifest | undefined;
  const recover = (): string => undoAfterFailure(root, manifest);
  if (masqueradeStatus(root).state === "installed" && files.every(isInPlace)) {
    return { steps: [], warnings, notes: ["The masquerade is installed already."], recover };
  }
  if (!previous) refuseObstacles(root, files);

  // What is there can be recorded only once an earlier install is undone.
  const record = (): void => {
    refuseObstacles(root, files);
    const folders = [MANIFEST, shim.keptAt, binary, DROP_IN].flatMap((file) => missingFolders(root, dirname(file)));
    const [shimRecord, dropInRecord] = files.map((file) => recordOf(root, file));
    manifest = {
      version: 1,
      isComplete: false,
      command: launcher.command,
      pidFile,
      realNginx,
      shim: shimRecord,
      dropIn: dropInRecord,
      isDiverted,
      folders: [...new Set(folders)],
    };
    begin(root, manifest);
  };
  const keeping = ({ path, keptAt }: NewFile): string =>
    (previous ? statsOf(root.entry(keptAt)) : statsOf(root.entry(path))) ? `, keeping the original as ${keptAt}` : "";
  const steps = [
    ...previous ? undoSteps(root, previous) : [],
    { text: `record what is there now in ${MANIFEST}`, run: record },
    ...isDiverted
      ? [{ text: `have dpkg put upgrades of ${binary} in ${shim.keptAt}`, run: () => divert(root, shim) }]
      : [],
    placeStep(root, shim, `a script that runs "${launcher.command.join(" ")} nginx"${keeping(shim)}`),
    placeStep(root, dropIn, `a drop-in for nginx.service${keeping(dropIn)}`),
    ...systemdSteps(root),
    {
      text: "mark the install as complete",
      run: () => manifest && writeManifest(root, { ...manifest, isComplete: true }),
    },
  ];
  return { steps, warnings, notes: notesFor(root, pidFile), recover };
}
