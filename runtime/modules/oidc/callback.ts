/** Where the provider sends a browser back to. */
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Attempt } from "../../sign_in/provider.ts";
import { type Claims, claimText } from "../../sign_in/claims.ts";
import { Refused } from "../../sign_in/refused.ts";
import { claimsOf, newSession, type Session } from "../../sign_in/session.ts";
import { loggable } from "../sign_in/admit.ts";
import { Browser } from "./browser.ts";
import { page, seeOther } from "./pages.ts";
import type { OidcPolicy } from "./policy.ts";

export const TOO_LARGE =
  "the OIDC session does not fit in 6 KB of cookies; ask for fewer scopes, or have the provider send fewer groups";

function failure(status: number, text: string, retryUrl: string): Reply {
  return page(status, { title: "Sign-in failed", text, link: ["Try again", retryUrl] });
}

/** The provider would sign the same account in again at once, unless it is told to ask. */
async function notAllowed(browser: Browser, session: Session, claims: Claims, target: string): Promise<Reply> {
  const { email = claims.sub } = { ...session.claims, ...session.profile };
  const isUnverified = email !== claims.sub && claims.email === undefined;
  const remark = isUnverified ? ", an address that the provider has not verified" : "";
  browser.exchange.log("error", `the OIDC user "${claimText(email)}"${remark} may not enter`);
  browser.exchange.rejection = "access";
  const url = await browser.policy.provider.authorizationUrl(browser.beginAttempt(target), { prompt: "login" });
  const text = `You are signed in as ${email}${remark}. That account may not open this page.`;
  return page(403, { title: "Not allowed", text, link: ["Use another account", url] });
}

async function signIn(browser: Browser, attempt: Attempt, target: string): Promise<Reply> {
  const { exchange, policy, policy: { options } } = browser;
  const tokens = await policy.provider.redeem(attempt, exchange.request.query);
  const session = await policy.informed(newSession(options.session_lifetime), tokens);
  const claims = claimsOf(session, options.trust_emails);
  if (!options.admits(claims)) return await notAllowed(browser, session, claims, target);
  // With the origin in front, a target such as "//other.example" stays a path.
  if (browser.keep(session)) return seeOther(browser.origin + target);
  exchange.log("error", TOO_LARGE);
  return page(500, { title: "Sign-in failed", text: "Your account's details are too large for this site to keep." });
}

export async function finishSignIn(exchange: Exchange, policies: readonly OidcPolicy[]): Promise<Reply> {
  const state = new URLSearchParams(exchange.request.query).get("state") ?? "";
  for (const policy of policies) {
    const browser = new Browser(exchange, policy);
    const taken = browser.takeAttempt(state);
    if (!taken) continue;
    const retryUrl = browser.origin + taken.target;
    if (!taken.attempt) {
      exchange.log("warn", "OIDC sign-in refused: it is over, or the browser did not send its cookie");
      return failure(400, "This sign-in has expired or was used already, or cookies are turned off.", retryUrl);
    }
    try {
      return await signIn(browser, taken.attempt, taken.target);
    } catch (error) {
      exchange.log("error", `OIDC sign-in at ${policy.options.client.issuer} failed: ${loggable(error)}`);
      if (error instanceof Refused) return failure(403, "The provider refused this sign-in.", retryUrl);
      return failure(502, "The provider gave no valid answer.", retryUrl);
    }
  }
  exchange.log("warn", "OIDC sign-in refused: its state is not from this site");
  return failure(400, "This sign-in was not begun here.", "/");
}
