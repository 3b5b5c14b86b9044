import { resolve } from "node:path";
import { InvalidValue } from "../../config/tree.ts";
import { paths } from "../../pipeline/core/paths.ts";
import { servers } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import { ANY_BLOCK_OR_LIMIT, block, defineModule, one } from "../../pipeline/module.ts";
import type { Handler, Module, Place } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { askForFolder, stateFolder } from "../../pipeline/state_folder.ts";
import { reserveHeaders } from "../../pipeline/visitor.ts";
import { guardStore } from "../acme/store_guard.ts";
import { claimVariables } from "../sign_in/admit.ts";
import { NamedPolicies, readReference, type Reference } from "../sign_in/blocks.ts";
import { finishSignIn } from "./callback.ts";
import { jarOf, sendCookies } from "./cookies.ts";
import { check, findingsOf } from "./gate.ts";
import { signOut } from "./logout.ts";
import { readOidcOptions } from "./options.ts";
import { OidcPolicy } from "./policy.ts";
import { SessionStore } from "./store.ts";

function oidcPolicies(): NamedPolicies<OidcPolicy> {
  return new NamedPolicies("bext_oidc_policy");
}

/** By server, the policies that it or any block in it names. */
function usesOf(): Map<Scope, Reference[]> {
  return new Map();
}

/** For a block in a `bext_route`, that is the server around the route. */
function serverAround(scope: Scope): Scope {
  return !scope.parent || scope.parent.context === "http" ? scope : serverAround(scope.parent);
}

function declare([name]: string[], place: Place): Place {
  reserveHeaders(place.load, []);
  place.load.shared(oidcPolicies).declare(name, () => {
    const options = readOidcOptions(place);
    return options && new OidcPolicy(name, options);
  });
  return place;
}

function readUse(name: string, place: Place): Reference | undefined {
  const reference = readReference(name, place);
  const [uses, server] = [place.load.shared(usesOf), serverAround(place.scope)];
  if (reference) uses.set(server, [...uses.get(server) ?? [], reference]);
  return reference;
}

function policiesOfSite(scope: Scope): OidcPolicy[] {
  const { load } = scope;
  const server = serverAround(scope);
  const references = [...load.shared(usesOf).get(server) ?? [], server.settings(oidc).bext_oidc];
  return [...new Set(references.flatMap((use) => (use && load.shared(oidcPolicies).find(use)) ?? []))];
}

function storeOf(load: Load): SessionStore | undefined {
  const { declared, bext_oidc_dir: chosen } = load.main.settings(servers).http?.settings(oidc) ?? {};
  if (!declared) return undefined;
  const store = new SessionStore(chosen ?? stateFolder(load, "sign-in"));
  askForFolder(load, store.folder, declared[0].directive);
  load.services.push(store);
  return store;
}

/** The callback and logout paths belong to the whole site, wherever in it the policy is used. */
function endpointsOf(policies: readonly OidcPolicy[]): Handler {
  const callbacks = Map.groupBy(policies, ({ options }) => options.callback_path);
  const logouts = Map.groupBy(policies, ({ options }) => options.logout_path);
  const shared = [...callbacks.keys()].find((path) => logouts.has(path));
  if (shared) throw new InvalidValue(`"${shared}" is both a callback_path and a logout_path; change one of them`);
  return (exchange) => {
    const jar = jarOf(exchange);
    const { uri, trace } = exchange;
    const concerned = callbacks.get(uri) ?? logouts.get(uri);
    if (!concerned) return undefined;
    if (trace) return trace.stop("upstream", concerned[0].options.client.issuer.href);
    jar.isUncacheable = true;
    return (callbacks.has(uri) ? finishSignIn : signOut)(exchange, concerned);
  };
}

const DIRECTIVES = {
  bext_oidc_policy: { contexts: ["http"], args: block(1, 1, declare), collect: "declared" },
  bext_oidc: { contexts: ANY_BLOCK_OR_LIMIT, args: one(readUse) },
  bext_oidc_dir: { contexts: ["http"], args: one((path, { load }) => resolve(load.filePath(path))) },
} as const;

/** Has visitors sign in at an OpenID Connect provider. */
export const oidc: Module<typeof DIRECTIVES> = defineModule({
  name: "OIDC",
  directives: DIRECTIVES,
  authenticates: ({ bext_oidc }) => bext_oidc !== undefined,
  variableFamilies: { oidc_claim_: claimVariables((exchange) => exchange.note(findingsOf).claims) },
  arrival({ declared }, server) {
    const policies = declared ? policiesOfSite(server) : [];
    for (const policy of policies) server.load.shared(storeOf)?.policies.add(policy);
    return policies.length > 0 && endpointsOf(policies);
  },
  access({ bext_oidc: reference }) {
    const policy = reference?.place.load.shared(oidcPolicies).find(reference);
    return policy && ((exchange) => check(exchange, policy));
  },
  content({ declared }, scope) {
    const store = declared && scope.load.shared(storeOf);
    return store && guardStore(store.folder, scope.settings(paths).root);
  },
});

/** Apart from `oidc`, since its filter must follow those that set headers. */
export const oidcCookies = defineModule({
  name: "OIDC cookies",
  directives: {},
  filter: (_, scope) => scope.settings(oidc).declared && policiesOfSite(scope).length > 0 && sendCookies,
});
