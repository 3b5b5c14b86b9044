import type { Context } from "bext";

export const GET = (c: Context) => ({ hello: c.req.query("name") ?? "world" });
