import { Client, request } from "../support/client.ts";
import { ROOT } from "../support/sandbox.ts";

export const bextArgs = (root = ROOT) => ["run", "-A", `${root}/main.ts`];

/** Starts `bext nginx` in the foreground on the sandbox's bext.conf, and waits for its pid file. */
export async function startAsNginx(sandbox, port, root) {
  const args = [...bextArgs(root), "nginx", "-c", sandbox.path("bext.conf"), "-g", "daemon off;"];
  const child = sandbox.start(Deno.execPath(), args);
  await child.until("the pid file", () => sandbox.read("bext.pid") === `${child.pid}\n`);
  return Object.assign(child, {
    request: (target, options) => request(port, target, options),
    connect: () => Client.connect(port),
  });
}
