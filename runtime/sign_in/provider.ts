/** The dialogue with an OpenID Connect provider. This file is loaded only where there is one. */
import { createHmac } from "node:crypto";
import * as openid from "openid-client";
import type { Claims } from "./claims.ts";
import { Fetched } from "./fetched.ts";
import type { ProviderFetch } from "./provider_fetch.ts";
import { Refused } from "./refused.ts";

const DISCOVERY = { maxAgeMs: 24 * 3_600_000, pauseMs: 1000 };
const DEFAULT_TOKEN_SECONDS = 300;

export interface Client {
  issuer: URL;
  id: string;
  secret: string | undefined;
  /** Undefined: as the provider's discovery says. */
  authentication: "basic" | "post" | undefined;
  /** Of the authorization request, `scope` among them. */
  parameters: Readonly<Record<string, string>>;
  fetch: ProviderFetch;
}

/** One attempt to sign in. Only the browser that began it has its `secret`, from which verifier and nonce follow. */
export interface Attempt {
  redirectUri: string;
  state: string;
  secret: string;
}

export interface Tokens {
  accessToken: string;
  expiresAt: number;
  refreshToken?: string;
  idToken?: string;
  claims?: Claims;
}

function rethrow(error: unknown): never {
  if (error instanceof openid.AuthorizationResponseError || error instanceof openid.ResponseBodyError) {
    const isPassing = ("status" in error && (error.status === 429 || error.status >= 500)) ||
      /^(?:server_error|temporarily_unavailable)$/.test(error.error);
    const text = `the provider answered ${error.error}${
      error.error_description ? ` (${error.error_description})` : ""
    }`;
    throw isPassing ? new Error(text) : new Refused(text);
  }
  if (!(error instanceof openid.WWWAuthenticateChallengeError)) throw error;
  throw new Refused(`the provider answered ${error.status} ${error.cause[0]?.parameters.error ?? ""}`);
}

function derived({ secret }: Attempt, purpose: "verifier" | "nonce"): string {
  return createHmac("sha256", secret).update(purpose).digest("base64url");
}

function authenticationOf({ secret, authentication }: Client): openid.ClientAuth {
  if (secret === undefined) return openid.None();
  return (server, ...request) => {
    const takesBasic = server.token_endpoint_auth_methods_supported?.includes("client_secret_basic") ?? true;
    const isBasic = authentication ? authentication === "basic" : takesBasic;
    return (isBasic ? openid.ClientSecretBasic : openid.ClientSecretPost)(secret)(server, ...request);
  };
}

function discover(client: Client): Promise<openid.Configuration> {
  const isPlain = client.issuer.protocol === "http:";
  return openid.discovery(client.issuer, client.id, undefined, authenticationOf(client), {
    [openid.customFetch]: (url, init) => client.fetch(url, init as RequestInit),
    execute: [openid.enableNonRepudiationChecks, ...isPlain ? [openid.allowInsecureRequests] : []],
  });
}

function tokensOf(answer: openid.TokenEndpointResponse & openid.TokenEndpointResponseHelpers): Tokens {
  return {
    accessToken: answer.access_token,
    expiresAt: Date.now() + 1000 * (answer.expires_in || DEFAULT_TOKEN_SECONDS),
    refreshToken: answer.refresh_token,
    idToken: answer.id_token,
    claims: answer.claims(),
  };
}

export class Provider {
  readonly #discovery: Fetched<openid.Configuration>;

  constructor(readonly client: Client) {
    this.#discovery = new Fetched(() => discover(client), DISCOVERY);
  }

  async authorizationUrl(attempt: Attempt, further: Record<string, string>): Promise<string> {
    return openid.buildAuthorizationUrl(await this.#discovery.get(), {
      ...this.client.parameters,
      ...further,
      redirect_uri: attempt.redirectUri,
      state: attempt.state,
      nonce: derived(attempt, "nonce"),
      code_challenge: await openid.calculatePKCECodeChallenge(derived(attempt, "verifier")),
      code_challenge_method: "S256",
    }).href;
  }

  /** `query` is what the provider sent the browser back with. */
  async redeem(attempt: Attempt, query: string): Promise<Tokens> {
    const url = Object.assign(new URL(attempt.redirectUri), { search: query });
    return await openid.authorizationCodeGrant(await this.#discovery.get(), url, {
      expectedState: attempt.state,
      expectedNonce: derived(attempt, "nonce"),
      pkceCodeVerifier: derived(attempt, "verifier"),
    }).then(tokensOf, rethrow);
  }

  async refresh(refreshToken: string): Promise<Tokens> {
    return await openid.refreshTokenGrant(await this.#discovery.get(), refreshToken).then(tokensOf, rethrow);
  }

  /** Empty if the provider has no such endpoint. */
  async userInfo(accessToken: string, subject: string): Promise<Claims> {
    const configuration = await this.#discovery.get();
    if (!configuration.serverMetadata().userinfo_endpoint) return {};
    return await openid.fetchUserInfo(configuration, accessToken, subject).catch(rethrow);
  }

  async revoke(refreshToken: string): Promise<void> {
    const configuration = await this.#discovery.get();
    if (!configuration.serverMetadata().revocation_endpoint) return;
    await openid.tokenRevocation(configuration, refreshToken, { token_type_hint: "refresh_token" }).catch(rethrow);
  }

  /** Undefined if the provider has no such endpoint. */
  async logoutUrl(idToken: string | undefined, returnUrl: string | undefined): Promise<string | undefined> {
    const configuration = await this.#discovery.get();
    if (!configuration.serverMetadata().end_session_endpoint) return undefined;
    return openid.buildEndSessionUrl(configuration, {
      ...idToken && { id_token_hint: idToken },
      ...returnUrl && { post_logout_redirect_uri: returnUrl },
    }).href;
  }
}
