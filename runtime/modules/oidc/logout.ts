/** Ends a browser's sessions, here and at the provider. */
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Session } from "../../sign_in/session.ts";
import { loggable } from "../sign_in/admit.ts";
import { Browser } from "./browser.ts";
import { page, seeOther } from "./pages.ts";
import type { OidcPolicy } from "./policy.ts";

/** A form of the site's own, or a click on one of its links. An image or a prefetch is neither. */
function isMeant({ exchange: { request }, origin }: Browser): boolean {
  const site = request.header("sec-fetch-site");
  if (request.method === "POST") return site ? site === "same-origin" : request.header("origin") === origin;
  const isClick = request.method === "GET" && request.header("sec-fetch-user") === "?1";
  return isClick && site === "same-origin" && !request.header("sec-purpose");
}

function destinationOf({ origin, policy: { options: { after_logout: after } } }: Browser): string | undefined {
  return after?.[0] === "/" ? origin + after : after;
}

/** Gives the provider's page for signing out, if there is one. The session here ends whatever the provider does. */
async function endSession(browser: Browser, session: Session): Promise<string | undefined> {
  const { exchange, policy, policy: { provider, options } } = browser;
  const { refreshToken, idToken } = await policy.end(session);
  const warn = (error: unknown): undefined =>
    void exchange.log("warn", `cannot sign out at ${options.client.issuer}: ${loggable(error)}`);
  if (refreshToken) await provider.revoke(refreshToken).catch(warn);
  return options.provider_logout ? await provider.logoutUrl(idToken, destinationOf(browser)).catch(warn) : undefined;
}

export async function signOut(exchange: Exchange, policies: readonly OidcPolicy[]): Promise<Reply> {
  const browsers = policies.map((policy) => new Browser(exchange, policy));
  if (!isMeant(browsers[0])) {
    const status = exchange.method === "GET" || exchange.method === "HEAD" ? 200 : 403;
    return page(status, { title: "Sign out", text: "Do you want to sign out of this site?", button: "Sign out" });
  }
  const providerPages = await Promise.all(browsers.map((browser) => {
    const session = browser.session();
    browser.forgetSession();
    return session && endSession(browser, session);
  }));
  const next = [...providerPages, ...browsers.map(destinationOf)].find(Boolean);
  if (next) return seeOther(next);
  return page(200, { title: "Signed out", text: "You are signed out of this site.", link: ["Back to the site", "/"] });
}
