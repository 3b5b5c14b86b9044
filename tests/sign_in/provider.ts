/** oidc-provider on loopback, and a visitor that keeps cookies as a browser does. */
import { createServer } from "node:http";
import Provider from "oidc-provider";
import { request } from "../support/client.ts";
import { freePort } from "../support/sandbox.ts";
import { makeKey } from "./tokens.ts";

export const CLIENT_SECRET = "s3cret/with+odd:characters";

async function interact(provider, incoming, answer) {
  const { params, session, prompt } = await provider.interactionDetails(incoming, answer);
  const typed = new URL(incoming.url, "http://localhost").searchParams.get("name");
  const accountId = typed ?? (prompt.name === "consent" && session.accountId);
  if (!accountId) {
    return answer.setHeader("Content-Type", "text/html").end("<form><input name=name><button>Go</button>");
  }
  if (accountId === "cancel") return await provider.interactionFinished(incoming, answer, { error: "access_denied" });
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { ...typed && { login: { accountId } }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(incoming, answer, result);
}

/** `accounts` has claims by name. Set `isDown`, `tokenSeconds` or `alter` on the result as a test goes on. */
export async function startProvider(origins, accounts) {
  const port = freePort();
  const state = { port, issuer: `http://127.0.0.1:${port}`, seen: [], refreshes: 0, tokenSeconds: 3600 };
  const provider = new Provider(state.issuer, {
    clients: [{
      client_id: "site",
      client_secret: CLIENT_SECRET,
      grant_types: ["authorization_code", "refresh_token"],
      id_token_signed_response_alg: "ES256",
      redirect_uris: origins.map((origin) => `${origin}/oidc/callback`),
      post_logout_redirect_uris: origins.map((origin) => `${origin}/bye.html`),
    }],
    jwks: { keys: [makeKey().privateKey.export({ format: "jwk" })] },
    cookies: { keys: ["for tests only"] },
    claims: { email: ["email", "email_verified"], profile: ["name", "groups"] },
    findAccount: (_, sub) => accounts[sub] && { accountId: sub, claims: () => ({ sub, ...accounts[sub] }) },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    ttl: { AccessToken: 3600, Grant: 3600, IdToken: 3600, Interaction: 3600, RefreshToken: 3600, Session: 3600 },
    // The built-in pages would load fonts from elsewhere.
    renderError: (context, { error }) => void (context.body = error),
    features: {
      devInteractions: { enabled: false },
      revocation: { enabled: true, allowedPolicy: () => true },
      rpInitiatedLogout: {
        logoutSource(context, form) {
          context.body = `<!doctype html>${form}<button form="op.logoutForm" name=logout value=yes>Leave</button>`;
        },
        postLogoutSuccessSource: (context) => void (context.body = "left"),
      },
    },
  });
  provider.use(async (context, next) => {
    await next();
    if (context.oidc?.params?.grant_type === "refresh_token") state.refreshes++;
    if (context.body?.expires_in) context.body.expires_in = state.tokenSeconds;
    state.alter?.(context);
  });
  const handle = provider.callback();
  const server = createServer((incoming, answer) => {
    state.seen.push(incoming.url);
    if (state.isDown) incoming.socket.destroy();
    else if (incoming.url.startsWith("/interaction/")) interact(provider, incoming, answer);
    else handle(incoming, answer);
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  return Object.assign(state, { [Symbol.dispose]: () => (server.close(), server.closeAllConnections()) });
}

/** Every address leads to loopback: to its own port, or else to `sitePort`. */
export class Visitor {
  jars = {};

  constructor(sitePort) {
    this.sitePort = sitePort;
  }

  jar(url) {
    return this.jars[new URL(url).hostname] ??= new Map();
  }

  cookies(url) {
    return [...this.jar(url)].map((pair) => pair.join("=")).join("; ");
  }

  async ask(url, { headers, ...options } = {}) {
    const { origin, host, port } = new URL(url);
    const all = { Host: host, Accept: "text/html", Cookie: this.cookies(url) || undefined, ...headers };
    const answer = await request(Number(port) || this.sitePort, url.slice(origin.length), { ...options, headers: all });
    for (const cookie of answer.all("set-cookie")) {
      const [, name, value] = /^(.*?)=([^;]*)/.exec(cookie);
      if (value) this.jar(url).set(name, value);
      else this.jar(url).delete(name);
    }
    const location = answer.header("location");
    return Object.assign(answer, { url, next: location?.replace(/^(?=\/)/, origin) });
  }

  /** Goes through the provider's dialogue, and gives the callback's address without visiting it. */
  async approach(url, name) {
    while (!url.includes("/oidc/callback?")) {
      const answer = await this.ask(url);
      if (!answer.next && !answer.text.includes("<input name=name>")) throw new Error(`${url}: ${answer.text}`);
      url = answer.next ?? `${url}?name=${name}`;
    }
    return url;
  }

  /** Gives the callback's answer. */
  async signIn(url, name) {
    return await this.ask(await this.approach(url, name));
  }
}
