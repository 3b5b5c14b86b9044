/** Serves a bext.config.toml with many sites. */
import { freePort, IS_ROOT } from "./sandbox.ts";
import { startBext } from "./servers.ts";

/** Giving up root is slower, and shuts sites out of the sandbox. A file with `server = { ... }` is left as it is. */
function asStarter(toml) {
  if (!IS_ROOT || !/\[\[sites\]\]|^\s*sites =/m.test(toml) || /^\s*(include|server|(server\.)?user) =/m.test(toml)) {
    return toml;
  }
  if (toml.includes("[server]")) return toml.replace("[server]", '[server]\nuser = "root"');
  return /^\s*server\./m.test(toml) ? `server.user = "root"\n${toml}` : `${toml}\n[server]\nuser = "root"\n`;
}

/** In the text, %DIR% is the sandbox, %PORT% the port, and %LISTEN% the key that puts a site on it, over plain HTTP. */
export function writeToml(sandbox, toml, port = freePort()) {
  const values = { DIR: sandbox.dir, PORT: port, LISTEN: `listen = "127.0.0.1:${port}"` };
  sandbox.write({ "bext.config.toml": asStarter(toml).replace(/%(DIR|PORT|LISTEN)%/g, (_, key) => values[key]) });
}

/** `server.site("a.test")` gives a function that makes requests with that Host. */
export async function serveToml(sandbox, toml, { workers = 1, port, env, args = [] } = {}) {
  writeToml(sandbox, toml, port);
  const server = await startBext(sandbox, ["serve", "--workers", `${workers}`, ...args], { env });
  const site = (host) => (target, options = {}) =>
    server.request(target, { ...options, headers: { Host: host, ...options.headers } });
  return Object.assign(server, { site });
}
