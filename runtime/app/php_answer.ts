/** Turns what PHP answers into a Response. */
import type { Context } from "hono";
import type { StatusCode } from "hono/utils/http-status";
import { forbidsBody } from "../http/status.ts";
import { HTML_TYPE, type PhpAnswer } from "../php/engine.ts";
import { rememberBody } from "./known_body.ts";

/** Gives `c` the answer's status and headers. An error page keeps its own status. */
export function adoptHead(c: Context, { status, headers }: PhpAnswer): void {
  if (status !== 200) c.status(status as StatusCode);
  for (const [name, value] of headers) {
    if (name.toLowerCase() !== "content-length") c.header(name, value, { append: true });
  }
}

export function responseOf(c: Context, answer: PhpAnswer): Response {
  const { status, headers, report } = answer;
  adoptHead(c, answer);
  if (forbidsBody(status) || status === 205) return c.body(null);
  if (!headers.some(([name]) => name.toLowerCase() === "content-type")) {
    c.header("Content-Type", report.type ?? HTML_TYPE);
  }
  return rememberBody(c.body(answer.body as Uint8Array<ArrayBuffer>), answer.body);
}
