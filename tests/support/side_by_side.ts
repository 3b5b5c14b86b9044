/** Serves one configuration with both bext and nginx, and compares their answers. */
import assert from "node:assert/strict";
import { formatRequest } from "./client.ts";
import { serveConfig, startNginx } from "./servers.ts";

/** Takes out what must differ: ports, clocks, and the multipart boundary. Headers of one name keep their order. */
export function comparable(answer, ports) {
  if (!answer) return "closed without an answer";
  const boundary = /boundary=(\w+)/.exec(answer.header("content-type"))?.[1] ?? "\0\0\0";
  const neutral = (text) =>
    text.replace(new RegExp(`(?<=:|=> )(${ports.join("|")})`, "g"), "PORT").replaceAll(boundary, "BOUNDARY");
  const valueOf = (name, value) => {
    if (name === "date") return "now";
    if (name === "server") return value.replace(/[\d.]+$/, "VERSION");
    const minutes = Math.round((Date.parse(value) - Date.parse(answer.header("date"))) / 60_000);
    return name === "expires" && Math.abs(minutes) < 1e6 ? `in ${minutes} minutes` : neutral(value);
  };
  const headers = answer.headers.map(([name, value]) => [name.toLowerCase(), valueOf(name.toLowerCase(), value)]);
  return {
    status: answer.statusLine,
    headers: headers.sort(([a], [b]) => a.localeCompare(b)).map((header) => header.join(": ")),
    body: neutral(answer.content.toString("latin1")).replace(/nginx\/[\d.]+/g, "nginx/VERSION"),
  };
}

export class SideBySide {
  constructor(bext, nginx) {
    Object.assign(this, { bext, nginx });
  }

  /** `http` is the body of an http block; see `writeConfig`. */
  static async start(sandbox, http) {
    return new SideBySide(...await Promise.all([serveConfig(sandbox, http), startNginx(sandbox, http)]));
  }

  /** Sends the same bytes to both, asserts that the answers agree, and returns bext's. */
  async sameRaw(bytes, method) {
    const [ours, theirs] = await Promise.all([this.bext, this.nginx].map(async (server) => {
      using client = await server.connect();
      await client.send(bytes).catch(() => {});
      return await client.answer(method);
    }));
    const ports = [this.bext.port, this.nginx.port];
    const asked = JSON.stringify(bytes.toString("latin1").slice(0, 200));
    assert.deepEqual({ asked, ours: comparable(ours, ports) }, { asked, ours: comparable(theirs, ports) });
    return ours;
  }

  same(target, options) {
    return this.sameRaw(formatRequest(target, options), options?.method);
  }

  /** Each case is a target, or `[target, options]`. All differences are reported together. */
  async allSame(cases) {
    const differences = [];
    for (const one of cases) {
      const [target, options] = [one].flat();
      await (options === "raw" ? this.sameRaw(target) : this.same(target, options)).catch((e) =>
        differences.push(e.message)
      );
    }
    assert.ok(differences.length === 0, differences.join("\n"));
  }
}
