import { existsSync } from "node:fs";
import { diversionOf } from "./diversion.ts";
import { fingerprintAt, startsWith } from "./files.ts";
import { MANIFEST, type Manifest, type PlacedFile, readManifest } from "./manifest.ts";
import { findRealNginx, NGINX_PLACES, USUAL_PID_FILE } from "./real_nginx.ts";
import { Root } from "./root.ts";
import { isShim } from "./shim.ts";

/** "upgraded": a package has put a binary in the shim's place. */
export type FileState = "installed" | "missing" | "original" | "upgraded" | "changed";

export interface MasqueradeStatus {
  state: "installed" | "not-installed" | "partly-installed" | "changed";
  files: { path: string; state: FileState }[];
  problems: string[];
  /** What the shim starts. */
  command: string[] | null;
  realNginx: string | null;
  /** Whose process the pid file names. Null if there is none, and under another root. */
  serving: "nginx" | "bext" | null;
}

const FILE_PROBLEMS = {
  missing: "is missing",
  original: "is not in place",
  upgraded: "has been replaced by a binary, as an upgrade of nginx does",
  changed: "has been changed since the install",
};

export function stateOf(root: Root, { path, fingerprint, original }: PlacedFile): FileState {
  const found = fingerprintAt(root.entry(path));
  if (found === undefined) return "missing";
  if (found === fingerprint) return "installed";
  if (found === original) return "original";
  return startsWith(root.entry(path), "\x7fELF") ? "upgraded" : "changed";
}

export function servingNow(root: Root, pidFile: string): MasqueradeStatus["serving"] {
  if (!root.isMachine) return null;
  try {
    const command = Deno.readTextFileSync(`/proc/${parseInt(Deno.readTextFileSync(pidFile))}/cmdline`);
    return command.startsWith("nginx: master") ? "nginx" : /\0(nginx|serve)\0/.test(command) ? "bext" : null;
  } catch {
    return null;
  }
}

function gapsOf(root: Root, { isComplete, isDiverted, shim, command }: Manifest): string[] {
  const lostCode = command.find((word) => word.startsWith("/") && !existsSync(word));
  return [
    !isComplete && "an install or uninstall was cut short",
    isDiverted && diversionOf(root, shim.path) !== shim.keptAt && `dpkg does not divert ${shim.path}`,
    lostCode && `bext is no longer at ${lostCode}`,
  ].filter((gap) => typeof gap === "string");
}

export function masqueradeStatus(root: Root = new Root()): MasqueradeStatus {
  const manifest = readManifest(root);
  const realNginx = findRealNginx(root);
  const common = {
    command: manifest?.command ?? null,
    realNginx: realNginx ? root.inner(realNginx) : null,
    serving: servingNow(root, manifest?.pidFile ?? USUAL_PID_FILE),
  };
  if (!manifest) {
    const shim = NGINX_PLACES.find((path) => isShim(root.entry(path)));
    const problems = shim
      ? [`${shim} is bext's shim, but ${MANIFEST} is gone; see "By hand" in docs/masquerade.md`]
      : [];
    return { state: shim ? "partly-installed" : "not-installed", files: [], problems, ...common };
  }
  const files = [manifest.shim, manifest.dropIn].map((file) => ({ path: file.path, state: stateOf(root, file) }));
  const problems = [
    ...files.flatMap(({ path, state }) => state === "installed" ? [] : `${path} ${FILE_PROBLEMS[state]}`),
    ...gapsOf(root, manifest),
  ];
  const isChanged = files.some(({ state }) => state === "changed" || state === "upgraded");
  const state = isChanged ? "changed" : problems.length > 0 ? "partly-installed" : "installed";
  return { state, files, problems, ...common };
}
