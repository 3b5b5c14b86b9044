import { createHash, randomBytes } from "node:crypto";
import { HttpError } from "../../http/status.ts";
import { percentEncode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Attempt } from "../../sign_in/provider.ts";
import { isLoopback } from "../../sign_in/provider_fetch.ts";
import type { Session } from "../../sign_in/session.ts";
import { COOKIE_PREFIX, type Jar, jarOf } from "./cookies.ts";
import type { OidcPolicy } from "./policy.ts";

/** A browser keeps 4 KB a cookie, and all of a site's cookies must fit in a header line of 8 KB. */
const PART_LENGTH = 3000;
const PARTS = [0, 1];
const ATTEMPT_MS = 15 * 60_000;
const MAX_ATTEMPTS = 20;
/** It travels in `state`, which providers do not take at any length. */
const MAX_TARGET_LENGTH = 1200;

/** What `state` holds, sealed. With the page there, an attempt's cookie is small enough for each tab to have its own. */
interface State {
  id: string;
  target: string;
  endsAt: number;
  /** Ties it to the secret in the cookie. */
  proof: string;
}

function digestOf(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}

/** Off loopback, plain HTTP is taken to come through a proxy that ended TLS, so that no cookie travels in the clear. */
function originOf({ request: { authority }, peer }: Exchange): string {
  const url = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d*)?$/i.test(authority) && URL.parse(`${peer.scheme}://${authority}`);
  if (!url) throw new HttpError(400, "client sent no valid Host header, which signing in needs");
  if (!isLoopback(url.hostname) && !url.hostname.endsWith(".localhost")) url.protocol = "https:";
  return url.origin;
}

function shortened(target: string): string {
  const escaped = percentEncode(target, /[^!-~]/g);
  return [escaped, escaped.split("?", 1)[0]].find((one) => one[0] === "/" && one.length <= MAX_TARGET_LENGTH) ?? "/";
}

/** One request's browser, with what it keeps for one policy on one site. */
export class Browser {
  readonly origin: string;
  readonly jar: Jar;
  /** A client chooses the origin, by its Host header, so the server's name is in it too. */
  readonly #site: string;
  readonly #name: string;

  constructor(readonly exchange: Exchange, readonly policy: OidcPolicy) {
    this.origin = policy.options.public_url ?? originOf(exchange);
    this.jar = jarOf(exchange);
    this.#site = `${this.origin} ${exchange.server.name}`;
    const hash = digestOf(`${policy.name} ${this.origin}`).slice(0, 8);
    // No other host can set a cookie with that prefix, not even a subdomain.
    this.#name = `${this.#isSecure ? "__Host-" : ""}${COOKIE_PREFIX}${hash}`;
  }

  get #isSecure(): boolean {
    return this.origin.startsWith("https:");
  }

  /** Undefined if it has none, or one that is forged or over. */
  session(): Session | undefined {
    const sealed = PARTS.map((part) => this.jar.received.get(`${this.#name}_${part}`) ?? "").join("");
    const session = this.policy.seal.open<Session>(sealed, `session ${this.#site}`);
    return session && this.policy.isAlive(session) ? session : undefined;
  }

  /** False if it is too large even without its ID token. */
  keep(session: Session): boolean {
    for (const idToken of [session.idToken, undefined]) {
      const sealed = this.policy.seal.close({ ...session, idToken }, `session ${this.#site}`);
      if (sealed.length > PARTS.length * PART_LENGTH) continue;
      // An unused part is always removed: another tab's answer may have set it meanwhile.
      for (const part of PARTS) {
        this.#set(`${this.#name}_${part}`, sealed.slice(part * PART_LENGTH, (part + 1) * PART_LENGTH), session.endsAt);
      }
      return true;
    }
    return false;
  }

  forgetSession(): void {
    for (const part of PARTS) this.#set(`${this.#name}_${part}`, "");
  }

  beginAttempt(target: string): Attempt {
    const open = [...this.jar.received.keys()].filter((name) => name.startsWith(this.#attemptCookie("")));
    for (const name of open.slice(0, 1 - MAX_ATTEMPTS).slice(0, MAX_ATTEMPTS)) this.#set(name, "");
    const [id, secret] = [randomBytes(4).toString("hex"), randomBytes(16).toString("base64url")];
    const state: State = { id, target: shortened(target), endsAt: Date.now() + ATTEMPT_MS, proof: digestOf(secret) };
    this.#set(this.#attemptCookie(id), secret, state.endsAt);
    return this.#attempt(this.policy.seal.close(state, `state ${this.#site}`), secret);
  }

  /** Undefined if the state is not this policy's. There is no `attempt` if it is over, or another browser's. */
  takeAttempt(sealed: string): { target: string; attempt?: Attempt } | undefined {
    const state = this.policy.seal.open<State>(sealed, `state ${this.#site}`);
    if (!state) return undefined;
    const secret = this.jar.received.get(this.#attemptCookie(state.id)) ?? "";
    if (digestOf(secret) !== state.proof || Date.now() >= state.endsAt) return { target: state.target };
    this.#set(this.#attemptCookie(state.id), "");
    return { target: state.target, attempt: this.#attempt(sealed, secret) };
  }

  #attempt(state: string, secret: string): Attempt {
    return { state, secret, redirectUri: this.origin + this.policy.options.callback_path };
  }

  #attemptCookie(id: string): string {
    return `${this.#name}_a${id}`;
  }

  /** An empty value removes it. */
  #set(name: string, value: string, endsAt = 0): void {
    const seconds = value ? Math.ceil((endsAt - Date.now()) / 1000) : 0;
    const attributes = `Path=/; Max-Age=${seconds}; HttpOnly; SameSite=Lax${this.#isSecure ? "; Secure" : ""}`;
    this.jar.outgoing.set(name, `${name}=${value}; ${attributes}`);
  }
}
