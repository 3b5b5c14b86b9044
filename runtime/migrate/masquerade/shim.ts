/** The script that takes the place of the nginx binary. */
import { startsWith } from "./files.ts";
import type { Launcher } from "./launcher.ts";

const HEAD = "#!/bin/sh\n# bext stands in for nginx.";

export interface ShimOptions {
  launcher: Launcher;
  /** Flags that come before the caller's, which override them. */
  defaults: readonly string[];
  pidFile: string;
  realNginx: string | undefined;
}

export function isShim(path: string): boolean {
  return startsWith(path, HEAD);
}

function quote(word: string): string {
  return /^[\w/.-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

function waysToNginx(realNginx: string, { launcher, pidFile }: ShimOptions): string {
  const isThere = launcher.command.filter((word) => word.startsWith("/")).map((file) => `[ -e ${quote(file)} ]`);
  return `
real=${quote(realNginx)}
if [ -x "$real" ]; then
  # While nginx itself serves, it goes on checking, reloading and upgrading itself.
  if { read -r pid <${quote(pidFile)}; } 2>/dev/null && grep -qs '^nginx: master' "/proc/$pid/cmdline"; then
    exec "$real" "$@"
  fi
  # In an upgrade, the old master has moved the pid file, and passes its sockets in NGINX.
  case $NGINX in [0-9]*\\;) exec "$real" "$@" ;; esac
  if ! { ${isThere.join(" && ")}; }; then
    echo "nginx: [warn] bext is no longer where $0 expects it, so this is nginx itself" >&2
    exec "$real" "$@"
  fi
fi
`;
}

export function shimText(options: ShimOptions): string {
  const { launcher, defaults, realNginx } = options;
  return `${HEAD} To undo this: bext nginx masquerade uninstall
# cron, sudo and systemd each bring a PATH and a HOME of their own, or none.
export PATH="\${PATH:+$PATH:}"/usr/bin:/bin:${quote(launcher.denoFolder)}
${realNginx ? waysToNginx(realNginx, options) : ""}
# Root must not run code from the cache of whoever called sudo.
if [ "$(id -u)" = 0 ]; then export DENO_DIR=${quote(launcher.cache)}; fi
export DENO_NO_UPDATE_CHECK=1
exec ${[...launcher.command, "nginx", ...defaults].map(quote).join(" ")} "$@"
`;
}
