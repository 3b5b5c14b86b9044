import { z } from "zod";
import { durationValue, pathValue } from "../values.ts";
import { defineKind } from "./kind.ts";
import { claimValues, COMMON_KEYS, declare, nameOf, text, texts } from "./sign_in.ts";

const flag = z.boolean().optional();

export const oidc = defineKind({
  type: "oidc",
  description: "Has visitors sign in at an OpenID Connect provider.",
  keys: {
    issuer: text.describe('The provider, such as "https://accounts.google.com".'),
    client_id: text.describe("The name that the provider has given this site."),
    client_secret: text.optional().describe("Leave it out for a public client."),
    client_secret_file: pathValue.optional().describe("A file that holds the client secret."),
    client_auth: z.enum(["basic", "post"]).optional().describe(
      "How the secret is sent. Default: as the provider says.",
    ),
    scopes: texts.optional().describe('Default: ["openid", "email", "profile"]. Add "offline_access" for refresh.'),
    parameters: z.record(text, text).optional().describe("Further parameters of the authorization request."),
    userinfo: flag.describe("Whether the UserInfo endpoint is asked for claims too. Default: true."),
    allow_emails: texts.optional().describe("Verified addresses that may enter."),
    allow_domains: texts.optional().describe("Domains whose verified addresses may enter."),
    allow_groups: texts.optional().describe("Groups whose members may enter."),
    allow_claims: claimValues.optional().describe("Claims of which one match is enough to enter."),
    allow_anyone: flag.describe("Lets in every account that the provider has."),
    groups_claim: text.optional().describe('The claim that lists the groups. Default: "groups".'),
    trust_emails: flag.describe("Takes every address as verified. Only where users cannot choose their own."),
    public_url: text.optional().describe("The site's address in the browser, if the Host header does not give it."),
    callback_path: text.optional().describe('Where the provider sends browsers back to. Default: "/oidc/callback".'),
    logout_path: text.optional().describe('Default: "/oidc/logout".'),
    after_logout: text.optional().describe("The path or address that a browser goes to once it is signed out."),
    provider_logout: flag.describe("Whether signing out also ends the provider's session. Default: true."),
    session_lifetime: durationValue.optional().describe('From signing in, however often renewed. Default: "12h".'),
    session_secret: text.optional().describe("Seals the cookies. Default: a key that is made for this machine."),
    session_secret_file: pathValue.optional().describe("A file that holds the session secret."),
    pass_access_token: flag.describe("Whether the backend gets the access token, in Authorization."),
    ...COMMON_KEYS,
  },
  readsAuthorization: ({ settings }) => settings.pass_access_token === true,
  check: (policy) => declare(policy, "bext_oidc_policy"),
  route: ([policy]) => [policy.at().line("bext_oidc", nameOf(policy))],
});
