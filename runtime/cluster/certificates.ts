/** Keeps certificates, pending challenges and the turn to order in Redis. */
import { z } from "zod";
import type { Challenge } from "../certificates/issuer.ts";
import type { Exchange, Setback } from "../certificates/sharing.ts";
import { Lease } from "./lease.ts";
import type { Link } from "./link.ts";
import { parse } from "./messages.ts";
import { Seal } from "./seal.ts";

const CHALLENGE_MS = 3_600_000;
/** How long a failure is counted after the wait that it caused. */
const FAILURE_MEMORY_MS = 86_400_000;

const ANSWER = /^[\w-]{1,200}\.[\w-]{1,200}$/;
const CHALLENGES = z.array(z.object({ name: z.string(), token: z.string(), answer: z.string().regex(ANSWER) }));
const SETBACK = z.object({ count: z.int().min(1) });

export class CertificateExchange implements Exchange {
  readonly #seal: Seal;
  #hasWarned = false;

  constructor(readonly link: Link) {
    this.#seal = new Seal(link.options.secret, link.options.prefix);
  }

  certificate(id: string): Promise<string | undefined> {
    return this.#read(this.link.key("certificate", id));
  }

  offer(id: string, pem: string, lifeMs: number): Promise<void> {
    return this.#write(this.link.key("certificate", id), pem, lifeMs);
  }

  async challenges(id: string): Promise<Challenge[]> {
    const text = this.link.isUp ? await this.#read(this.link.key("challenges", id)) : undefined;
    return parse(CHALLENGES, text ?? "") ?? [];
  }

  setChallenges(id: string, challenges: readonly Challenge[]): Promise<void> {
    return this.#write(this.link.key("challenges", id), JSON.stringify(challenges), CHALLENGE_MS);
  }

  /** The wait is the key's own time to live, so that no node's clock matters. */
  async setback(id: string): Promise<Setback | undefined> {
    const key = this.link.key("setback", id);
    const [text, lifeMs] = await Promise.all([this.#read(key), this.link.run((redis) => redis.pttl(key))]);
    const setback = parse(SETBACK, text ?? "");
    return setback && { ...setback, waitMs: Math.max(0, lifeMs - FAILURE_MEMORY_MS) };
  }

  async setSetback(id: string, setback: Setback | undefined): Promise<void> {
    const key = this.link.key("setback", id);
    if (setback) await this.#write(key, JSON.stringify(setback), setback.waitMs + FAILURE_MEMORY_MS);
    else await this.link.run((redis) => redis.del(key));
  }

  async inTurn(id: string, work: () => Promise<void>): Promise<boolean> {
    const lease = new Lease(this.link, this.link.key("order", id));
    if (!await lease.take()) return false;
    await lease.during(work);
    return true;
  }

  async #read(key: string): Promise<string | undefined> {
    const value = await this.link.run((redis) => redis.get(key));
    if (value === null) return undefined;
    const text = this.#seal.open(key, value);
    if (text === undefined && !this.#hasWarned) {
      this.#hasWarned = true;
      this.link.options.log(
        "error",
        `${key} was not sealed with this node's secret and is ignored; give all nodes one`,
      );
    }
    return text;
  }

  async #write(key: string, text: string, lifeMs: number): Promise<void> {
    const value = this.#seal.close(key, text);
    await this.link.run((redis) => redis.set(key, value, "PX", Math.max(1, Math.ceil(lifeMs))));
  }
}
