/** The access check: lets a session in, renews it when it is due, or sends the browser to sign in. */
import type { MaybePromise } from "../../common/async.ts";
import type { Header } from "../../http/reply.ts";
import type { IncomingRequest } from "../../http/request.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Claims } from "../../sign_in/claims.ts";
import { Refused } from "../../sign_in/refused.ts";
import { claimsOf, type Session } from "../../sign_in/session.ts";
import { admit, challenge, loggable } from "../sign_in/admit.ts";
import { Browser } from "./browser.ts";
import { TOO_LARGE } from "./callback.ts";
import type { OidcPolicy } from "./policy.ts";

type Decision = MaybePromise<"allow" | number>;

interface Admission {
  claims: Claims;
  headers: Header[];
}

/** The admissions are kept for internal redirects. `claims` are those of the last. */
export function findingsOf(): { admissions: Map<OidcPolicy, Admission>; claims?: Claims } {
  return { admissions: new Map() };
}

/** Only a browser that is opening a page can follow the provider's dialogue and come back. */
function opensPage(request: IncomingRequest): boolean {
  if (request.method !== "GET" && request.method !== "HEAD") return false;
  if (request.header("sec-fetch-mode") === "navigate") return true;
  const isByScript = request.header("sec-fetch-dest") ?? request.header("x-requested-with");
  return isByScript === undefined && /text\/html/i.test(request.header("accept") ?? "");
}

function unreachable({ exchange, policy }: Browser, error: unknown): number {
  return exchange.fail(503, `cannot use the OIDC provider ${policy.options.client.issuer}: ${loggable(error)}`);
}

function askToSignIn(exchange: Exchange): number {
  exchange.log("info", "no OIDC session was sent");
  return challenge(exchange, 401, 'Cookie realm="sign-in"');
}

function turnAway(browser: Browser): Decision {
  const { exchange, policy, jar } = browser;
  jar.isUncacheable = true;
  if (!opensPage(exchange.request)) return askToSignIn(exchange);
  return policy.provider.authorizationUrl(browser.beginAttempt(exchange.request.target), {}).then(
    (url) => exchange.redirect(302, url),
    (error) => unreachable(browser, error),
  );
}

function letIn(exchange: Exchange, policy: OidcPolicy, admission: Admission): "allow" {
  const findings = exchange.note(findingsOf);
  findings.admissions.set(policy, admission);
  findings.claims = admission.claims;
  return admit(exchange, admission.claims, policy.options, admission.headers);
}

function decide(browser: Browser, session: Session): Decision {
  const { exchange, policy, policy: { options } } = browser;
  const claims = claimsOf(session, options.trust_emails);
  // Signing in again brings the user's present claims, or else a page that says why not.
  if (!options.admits(claims)) {
    return opensPage(exchange.request) ? turnAway(browser) : exchange.fail(403, "the OIDC user may no longer enter");
  }
  const headers: Header[] = options.pass_access_token ? [["Authorization", `Bearer ${session.accessToken}`]] : [];
  return letIn(exchange, policy, { claims, headers });
}

async function renew(browser: Browser, due: Session): Promise<Awaited<Decision>> {
  let session: Session;
  try {
    session = await browser.policy.renew(due);
  } catch (error) {
    if (!(error instanceof Refused)) return unreachable(browser, error);
    browser.exchange.log("warn", `the OIDC session was not renewed: ${loggable(error)}`);
    return turnAway(browser);
  }
  return browser.keep(session) ? decide(browser, session) : browser.exchange.fail(500, TOO_LARGE);
}

export function check(exchange: Exchange, policy: OidcPolicy): Decision {
  if (exchange.trace) {
    exchange.trace.logged("sessions are not opened here, so this is the answer to a visitor without one");
    return opensPage(exchange.request) ? exchange.redirect(302, policy.options.client.issuer.href) : 401;
  }
  const known = exchange.note(findingsOf).admissions.get(policy);
  if (known) return letIn(exchange, policy, known);
  const browser = new Browser(exchange, policy);
  const session = browser.session();
  if (!session) return turnAway(browser);
  return policy.isDue(session) ? renew(browser, session) : decide(browser, session);
}
