/** An OIDC policy at work: its provider, and the sessions that it seals, renews and ends. */
import { locks } from "../../cache/locks.ts";
import type { Provider, Tokens } from "../../sign_in/provider.ts";
import { Refused } from "../../sign_in/refused.ts";
import { Seal } from "../../sign_in/seal.ts";
import { type Session, withProfile, withTokens } from "../../sign_in/session.ts";
import type { Ledger } from "../../sign_in/ledger.ts";
import type { OidcOptions } from "./options.ts";

export class OidcPolicy {
  provider!: Provider;
  seal!: Seal;
  #ledger!: Ledger;
  readonly #renewals = new Map<string, Promise<Session>>();

  constructor(readonly name: string, readonly options: OidcOptions) {}

  async start(ledger: Ledger, storedSecret: Uint8Array): Promise<void> {
    const { Provider } = await import("../../sign_in/provider.ts");
    const { client, session_secret, session_secret_file } = this.options;
    const owner = JSON.stringify([this.name, client.issuer.href, client.id]);
    this.provider = new Provider(client);
    this.seal = new Seal(session_secret ?? session_secret_file ?? storedSecret, owner);
    this.#ledger = ledger;
  }

  /** A lifetime that was shortened since the session began counts too. */
  isAlive({ id, startedAt, endsAt, dueAt, refreshToken, accessToken }: Session): boolean {
    const now = Date.now();
    if (now >= endsAt || now >= startedAt + this.options.session_lifetime) return false;
    const lacksToken = this.options.pass_access_token && !refreshToken && (!accessToken || now >= dueAt);
    return !lacksToken && !this.#ledger.isEnded(id);
  }

  isDue({ refreshToken, accessToken, dueAt }: Session): boolean {
    return refreshToken !== undefined && (Date.now() >= dueAt || (!accessToken && this.options.pass_access_token));
  }

  /** The session with what the provider now says of its user. */
  async informed(session: Session, tokens: Tokens): Promise<Session> {
    const { userinfo, pass_access_token } = this.options;
    const updated = withTokens(session, tokens, pass_access_token);
    const info = userinfo ? await this.provider.userInfo(tokens.accessToken, String(updated.claims.sub)) : {};
    return withProfile(updated, info);
  }

  /**
   * A refresh token may be good for one use only, so one request asks the provider, and the others on every worker take
   * its result. Rejects with Refused if the session is over.
   */
  renew(session: Session): Promise<Session> {
    const { id } = session;
    const renewal = this.#renewals.get(id) ??
      this.#alone(session, (latest) => this.#renew(latest)).finally(() => this.#renewals.delete(id));
    this.#renewals.set(id, renewal);
    return renewal;
  }

  /** No copy of its cookie opens anything afterwards. Gives the session as it last was. */
  end(session: Session): Promise<Session> {
    return this.#alone(session, (latest) => {
      this.#ledger.record(latest, null);
      return latest;
    });
  }

  #alone(session: Session, work: (latest: Session) => Session | Promise<Session>): Promise<Session> {
    return locks.request(`OIDC session ${session.id}`, {}, () => {
      const recorded = this.seal.open<Session>(this.#ledger.latest(session.id) ?? "", "ledger");
      return work(recorded && recorded.renewals >= session.renewals ? recorded : session);
    });
  }

  async #renew(session: Session): Promise<Session> {
    if (!this.isAlive(session)) throw new Refused("the session has ended");
    if (!this.isDue(session)) return session;
    try {
      const tokens = await this.provider.refresh(session.refreshToken ?? "");
      if (tokens.claims && tokens.claims.sub !== session.claims.sub) {
        throw new Refused("the provider named another user");
      }
      const { refreshToken = session.refreshToken } = tokens;
      // The old token is spent, also if the next step fails.
      const rotated = this.#record({ ...session, refreshToken, renewals: session.renewals + 1 });
      return this.#record(await this.informed(rotated, tokens));
    } catch (error) {
      if (error instanceof Refused) this.#ledger.record(session, null);
      throw error;
    }
  }

  #record(session: Session): Session {
    this.#ledger.record(session, this.seal.close(session, "ledger"));
    return session;
  }
}
