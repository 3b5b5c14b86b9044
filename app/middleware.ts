import type { Context, MiddlewareHandler } from "bext";
import { basicAuth } from "hono/basic-auth";

const password = Deno.env.get("SHOP_PASSWORD");

/** A proxy on this machine, or a hostile page whose name points here, also comes from loopback. */
function isFromThisMachine(c: Context): boolean {
  return ["127.0.0.1", "::1"].includes(c.env?.remoteAddr?.hostname) &&
    ["localhost", "127.0.0.1", "[::1]"].includes(new URL(c.req.url).hostname) &&
    !["x-forwarded-for", "x-real-ip", "forwarded"].some((name) => c.req.header(name));
}

const shopkeeperOnly: MiddlewareHandler = password
  ? basicAuth({ username: "admin", password })
  : async (c, next) => isFromThisMachine(c) ? await next() : c.text("Set SHOP_PASSWORD to edit from elsewhere.", 403);

/** Anyone may look. Editing takes the password, or with none set, sitting at this machine. */
const guard: MiddlewareHandler = (c, next) => {
  const isReading = ["GET", "HEAD", "OPTIONS"].includes(c.req.method) && !c.req.path.startsWith("/admin/");
  return isReading ? next() : shopkeeperOnly(c, next);
};

export default guard;
