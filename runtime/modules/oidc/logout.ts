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

function warner({ exchange, policy }: Browser): (error: unknown) => undefined {
  return (error) => void exchange.log("warn", `cannot sign out at ${policy.options.client.issuer}: ${loggable(error)}`);
}

/** Gives the session that it had. That ends here whatever the provider does. */
async function endSession(browser: Browser): Promise<Session | undefined> {
  const { policy } = browser;
  const sent = browser.session();
  browser.forgetSession();
  const session = sent && await policy.end(sent);
  if (session?.refreshToken) await policy.provider.revoke(session.refreshToken).catch(warner(browser));
  return session;
}

/** The provider's session may outlast the one here, so the browser goes there even if it had none. */
async function nextPage(browser: Browser, session: Session | undefined): Promise<string | undefined> {
  const { provider, options } = browser.policy;
  const destination = destinationOf(browser);
  if (!options.provider_logout) return destination;
  return await provider.logoutUrl(session?.idToken, destination).catch(warner(browser)) ?? destination;
}

export async function signOut(exchange: Exchange, policies: readonly OidcPolicy[]): Promise<Reply> {
  const browsers = policies.map((policy) => new Browser(exchange, policy));
  if (!isMeant(browsers[0])) {
    const status = exchange.method === "GET" || exchange.method === "HEAD" ? 200 : 403;
    return page(status, { title: "Sign out", text: "Do you want to sign out of this site?", button: "Sign out" });
  }
  const sessions = await Promise.all(browsers.map(endSession));
  const first = Math.max(0, sessions.findIndex(Boolean));
  const next = await nextPage(browsers[first], sessions[first]);
  if (next) return seeOther(next);
  return page(200, { title: "Signed out", text: "You are signed out of this site.", link: ["Back to the site", "/"] });
}
