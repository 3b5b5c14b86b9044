import { createHash } from "node:crypto";
import { answerWith, startBackend } from "../support/backend.ts";

export const hashOf = (password) => `{SHA}${createHash("sha1").update(password).digest("base64")}`;
export const keyHashOf = (key) => `sha256:${createHash("sha256").update(key).digest("hex")}`;

export const as = (user, password = `${user}-pw`) => ({ Authorization: `Basic ${btoa(`${user}:${password}`)}` });
export const from = (address) => ({ "X-Forwarded-For": address });

/** Ann's password is "ann-pw", and Bob's "bob-pw". */
export const STAFF = `[policies.staff]
  type = "basic_auth"
  users = { ann = "${hashOf("ann-pw")}", bob = "${hashOf("bob-pw")}" }`;

/** A site that takes the client's address from X-Forwarded-For. */
export const site = (name, rest) =>
  `[[sites]]\ndomains = ["${name}"]\n%LISTEN%\ntrusted_proxies = ["127.0.0.1"]\n${rest}\n`;
export const route = (path, rest) => `[[sites.routes]]\npath = "${path}"\n${rest}\n`;

/** Answers, for any cache to keep, with the target and the headers that it got. */
export function startEcho() {
  return startBackend(async (head, peer) => {
    if (head.header("upgrade")) return "HTTP/1.1 101 Switching\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n";
    if (head.header("content-length") || head.header("transfer-encoding")) await peer.body(head);
    const headers = Object.fromEntries(head.headers.map(([name, value]) => [name.toLowerCase(), value]));
    const cacheable = ["Cache-Control: public, max-age=60, s-maxage=60"];
    return answerWith(JSON.stringify({ target: head.target, headers }), { headers: cacheable });
  });
}

/** The statuses of requests that are made one after another. */
export async function statuses(count, ask) {
  const all = [];
  for (let i = 0; i < count; i++) all.push((await ask(i)).status);
  return all;
}
