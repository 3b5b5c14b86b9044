import { parseNginx } from "../../runtime/config/nginx_parser.ts";
import { compileDryRun } from "../../runtime/process/dry_run.ts";
import { request } from "../support/client.ts";

export const TOKEN = "3f9c1d7e5b2a48069c7d1e3f5a7b9c0d";

/** Calls the admin listener with the token. A `body` that is no string is sent as JSON. */
export function adminClient(port, token = TOKEN) {
  return (line, body, headers = {}) => {
    const [method, target] = line.split(" ");
    return request(port, target, {
      method,
      body: typeof body === "object" ? JSON.stringify(body) : body,
      headers: {
        Authorization: `Bearer ${token}`,
        ...body !== undefined && { "Content-Type": "application/json" },
        ...headers,
      },
    });
  };
}

/** Loads the body of an http block, and opens no socket. */
export function compile(http, prefix = "/nonexistent") {
  const file = `${prefix}/nginx.conf`;
  return compileDryRun({ file, prefix, directives: parseNginx(`http { access_log off; ${http} }`, file) });
}
