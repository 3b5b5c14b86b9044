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

function bextLine({ launcher, defaults }: ShimOptions): string {
  return `${[...launcher.command, "nginx", ...defaults].map(quote).join(" ")} "$@"`;
}

function waysToNginx(realNginx: string, options: ShimOptions): string {
  const { launcher, pidFile, defaults } = options;
  const isThere = launcher.command.filter((word) => word.startsWith("/")).map((file) => `[ -e ${quote(file)} ]`);
  return `
as_nginx() { exec ${[realNginx, ...defaults].map(quote).join(" ")} "$@"; }
if [ -x ${quote(realNginx)} ]; then
  if ! { ${isThere.join(" && ")}; }; then
    echo "nginx: [warn] bext is no longer where $0 expects it, so this is nginx itself" >&2
    as_nginx "$@"
  fi
  # While nginx itself serves, it goes on checking, reloading and upgrading itself.
  if { read -r pid <${quote(pidFile)}; } 2>/dev/null && grep -qs '^nginx: master' "/proc/$pid/cmdline"; then
    case " $* " in *" -t "*)
      ${bextLine(options)} >/dev/null 2>&1 ||
        echo 'nginx: [warn] the next start runs bext, which refuses this configuration; see "bext nginx -t"' >&2
    esac
    as_nginx "$@"
  fi
  # In an upgrade, the old master has moved the pid file, and passes its sockets in NGINX.
  case $NGINX in [0-9]*\\;) as_nginx "$@" ;; esac
fi
`;
}

export function shimText(options: ShimOptions): string {
  const { launcher, realNginx } = options;
  return `${HEAD} To undo this: bext nginx masquerade uninstall
# cron, sudo and systemd each bring a PATH and a HOME of their own, or none.
export PATH="\${PATH:+$PATH:}"/usr/bin:/bin:${quote(launcher.denoFolder)}
# Root must not run code from the cache of whoever called sudo.
if [ "$(id -u)" = 0 ]; then export DENO_DIR=${quote(launcher.cache)}; fi
export DENO_NO_UPDATE_CHECK=1
${realNginx ? waysToNginx(realNginx, options) : ""}
exec ${bextLine(options)}
`;
}
