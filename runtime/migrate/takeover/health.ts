/** Asks each site for its front page, on the live addresses: first of nginx, and after the switch of bext. */
import { createHash } from "node:crypto";
import { listSites } from "../../admin/inventory.ts";
import { sleep } from "../../common/async.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import { UserError } from "../../common/errors.ts";
import type { ConfigTree } from "../../config/tree.ts";
import { LOOPBACKS } from "../../pipeline/core/listen.ts";
import { readDryRun } from "../../process/dry_run.ts";
import { Addresses } from "../verify/addresses.ts";
import { ask } from "../verify/client.ts";
import { type Probe, requestOf } from "../verify/probe.ts";
import { Probes } from "../verify/probes.ts";
import type { Entry } from "./journal.ts";
import { nameOf } from "./listeners.ts";

const AT_ONCE = 4;
const TRIES = 3;
/** Long enough for most of `limit_req`'s rates to let another request in. */
const RETRY_MS = 1000;
const ESSENTIAL = ["status", "TLS"];

type Answers = Entry["answers"];
type Traits = Answers[string][number];

function keyOf(probe: Probe): string {
  return `${requestOf(probe).url} at ${nameOf(probe.address)}`;
}

function hash(bytes: string): string {
  return createHash("sha256").update(bytes, "latin1").digest("hex").slice(0, 16);
}

async function traitsOf(probe: Probe, signal?: AbortSignal): Promise<Traits> {
  const { hostname, port } = probe.address;
  const { status, headers, body } = await ask({ hostname: LOOPBACKS[hostname] ?? hostname, port }, probe, signal);
  signal?.throwIfAborted();
  const header = (name: string): string => decodeUtf8(headers.get(name) ?? "none");
  return {
    status,
    TLS: header("(tls)"),
    // A query often holds a token or the time.
    Location: header("location").split("?")[0],
    "Content-Type": header("content-type"),
    // A script's output may change at any moment, but a file's does not.
    ...status === "200" && headers.has("etag") && headers.has("last-modified") && { "body hash": hash(body) },
  };
}

function isFailure({ status }: Traits): boolean {
  return /^(5..|429)$/.test(status);
}

/** What differs from nginx's answers, leaving out whatever differs among those. */
export function mismatchOf(before: readonly Traits[], now: Traits, isLenient: boolean): string | undefined {
  const sound = before.filter((traits) => !isFailure(traits));
  // A site that was failing already cannot tell, so long as bext answers at all.
  if (sound.length === 0 && /^\d/.test(now.status)) return undefined;
  const alike = sound.filter(({ status }) => status === now.status);
  const [first] = [...alike, ...sound, ...before];
  const trait = (isLenient ? ESSENTIAL : Object.keys(first))
    .find((name) => first[name] !== now[name] && alike.every((traits) => traits[name] === first[name]));
  return trait && `${trait} was ${first[trait]} with nginx, and is ${now[trait] ?? "none"} with bext`;
}

export class HealthCheck {
  readonly #probes: Probe[];

  constructor(tree: ConfigTree, readonly signal?: AbortSignal) {
    const load = readDryRun(tree);
    const all = new Probes(listSites(load, []), new Addresses(load)).all;
    const fronts = all.filter(({ target, method, headers }) =>
      target === "/" && method === "GET" && Object.keys(headers).length === 0
    );
    // Each server, on each of its addresses, by its first name.
    this.#probes = [...Map.groupBy(fronts, ({ server }) => server).values()].flatMap((ofServer) =>
      [...Map.groupBy(ofServer, ({ address }) => address).values()].map(([first]) => first)
    );
  }

  /** Asks twice, to learn what varies by itself. */
  async record(): Promise<Answers> {
    const answers: Answers = {};
    await this.#forEach(async (probe, signal) => {
      answers[keyOf(probe)] = [await traitsOf(probe, signal), await traitsOf(probe, signal)];
    });
    return answers;
  }

  /** Throws at the first site that keeps differing. With `isLenient`, only the status and the certificate count. */
  async compareWith(answers: Answers, isLenient: boolean): Promise<void> {
    await this.#forEach(async (probe, signal) => {
      const before = answers[keyOf(probe)];
      for (let tries = 1; before; tries++) {
        const mismatch = mismatchOf(before, await traitsOf(probe, signal), isLenient);
        if (!mismatch) return;
        if (tries === TRIES) throw new UserError(`the health check failed for ${keyOf(probe)}: ${mismatch}`);
        await sleep(RETRY_MS);
      }
    });
  }

  async #forEach(work: (probe: Probe, signal: AbortSignal) => Promise<void>): Promise<void> {
    const end = new AbortController();
    const signal = AbortSignal.any([end.signal, ...this.signal ? [this.signal] : []]);
    const waiting = [...this.#probes];
    const lane = async (): Promise<void> => {
      for (let probe; (probe = waiting.shift());) await work(probe, signal);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, lane)).finally(() => end.abort());
  }
}
