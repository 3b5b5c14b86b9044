/** nginx and bext side by side, in a temporary folder. */
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { sleep } from "../../common/async.ts";
import { type Place, SparePlaces } from "./addresses.ts";
import { type Answer, ask } from "./client.ts";
import { Copy, type Original, type Side } from "./copy.ts";
import { neutraliser } from "./neutral.ts";
import type { Probe } from "./probe.ts";
import { Server } from "./server.ts";

/** The serving user must reach its own folders inside, and nobody may list them. */
const PASSABLE = 0o711;

function isPassable(folder: string): boolean {
  return ((Deno.statSync(folder).mode ?? 0) & 1) === 1 && (folder === "/" || isPassable(dirname(folder)));
}

/** Root's own temporary folder may be closed to the serving user. */
function newFolder(): string {
  const usual = Deno.realPathSync(tmpdir());
  return Deno.makeTempDirSync({ dir: Deno.uid() !== 0 || isPassable(usual) ? usual : "/tmp", prefix: "bext-verify-" });
}

export class Pair {
  readonly #folder = newFolder();
  readonly #servers = new Map<Side["name"], Server>();
  #neutral = (answer: Answer): Answer => answer;
  #nextRequestAt = 0;

  constructor(readonly rate: number, readonly signal?: AbortSignal) {}

  #copiesOf(original: Original): Copy[] {
    using spare = new SparePlaces();
    Deno.chmodSync(this.#folder, PASSABLE);
    return (["nginx", "bext"] as const).map((name) => {
      const folder = join(this.#folder, name);
      Deno.mkdirSync(folder);
      Deno.chmodSync(folder, PASSABLE);
      return new Copy(original, { name, folder, moves: spare.movesFor(original.addresses, folder) });
    });
  }

  async start(original: Original): Promise<void> {
    const copies = this.#copiesOf(original);
    this.#neutral = neutraliser(copies.flatMap(({ side }) => [...side.moves]));
    for (const copy of copies) this.#servers.set(copy.side.name, new Server(copy));
    for (const server of this.#servers.values()) await server.started(this.signal);
  }

  server(name: Side["name"]): Server {
    return this.#servers.get(name) as Server;
  }

  /** One at a time, at the rate. */
  async ask(name: Side["name"], probe: Probe): Promise<Answer> {
    await sleep(Math.max(0, this.#nextRequestAt - performance.now()));
    this.signal?.throwIfAborted();
    this.#nextRequestAt = performance.now() + 1000 / this.rate;
    const server = this.server(name);
    const answer = await ask(server.copy.side.moves.get(probe.address) as Place, probe, this.signal);
    this.signal?.throwIfAborted();
    server.assertRunning();
    return this.#neutral(answer);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([...this.#servers.values()].map((server) => server.stop()));
    Deno.removeSync(this.#folder, { recursive: true });
  }
}
