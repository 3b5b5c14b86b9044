/** `[policies.NAME]`, and the lists by which sites and routes take them on and lift them. */
import { z } from "zod";
import { didYouMean } from "../../../common/suggest.ts";
import type { Entries } from "../../tree_builder.ts";
import { definePart, type FileOf, type KeyPath, type RouteOf, type Table } from "../part.ts";
import type { Kind, Policies, Policy } from "./kind.ts";
import { KINDS } from "./kinds.ts";

const [FIRST, ...OTHERS] = KINDS.map(({ type, description, keys }) =>
  z.strictObject({ type: z.literal(type).describe(description), ...keys }).describe(description)
);

const KEYS = {
  top: {
    policies: z.record(
      z.string().regex(/^[\w-]+$/, 'expected a name of letters, digits, "_" and "-"'),
      z.discriminatedUnion("type", [FIRST, ...OTHERS], {
        error: `expected a table whose type is one of ${KINDS.map(({ type }) => `"${type}"`).join(", ")}`,
      }),
    ).describe("Rules on who may enter, by name. Sites and routes list the names."),
  },
  route: {
    policies: z.array(z.string()).min(1, "expected a policy's name; to lift one, use without_policies")
      .describe("The policies that a request must pass. A route's replace the site's of the same type."),
    without_policies: z.array(z.string()).min(1).describe("Policies of the site that do not hold for this route."),
  },
};

type PolicyFile = FileOf<typeof KEYS>;
type Lists = { policies?: string[]; without_policies?: string[] };

function policyNamed(file: PolicyFile, name: string): Policy | undefined {
  const all = file.settings.policies ?? {};
  return !Object.hasOwn(all, name) ? undefined : {
    name,
    file,
    settings: all[name],
    at: (...key) => file.at("policies", name, ...key),
    fail: (key, cause) => file.fail(["policies", name, ...key], cause),
  };
}

function kindOf({ settings }: Policy): Kind {
  return KINDS[KINDS.findIndex(({ type }) => type === settings.type)];
}

/** `key` is where `names` stand in the table. */
function resolve(file: PolicyFile, table: Table<unknown>, key: KeyPath, names: readonly string[] = []): Policy[] {
  return [...new Set(names)].map((name) => {
    const policy = policyNamed(file, name);
    if (policy) return policy;
    const advice = didYouMean(name, Object.keys(file.settings.policies ?? {})) || `; add a [policies.${name}] table`;
    return table.fail(key, `there is no policy "${name}"${advice}`);
  });
}

function applyLayer(file: PolicyFile, outer: readonly Policy[], layer: Table<Lists>): Policy[] {
  const { policies, without_policies: lifted = [] } = layer.settings;
  const own = resolve(file, layer, ["policies"], policies);
  resolve(file, layer, ["without_policies"], lifted);
  for (const policy of own) {
    const { type, combines } = kindOf(policy);
    const first = own.find(({ settings }) => settings.type === type) ?? policy;
    if (first !== policy && !combines) {
      layer.fail(["policies"], `"${first.name}" and "${policy.name}" are both of type "${type}"; keep one`);
    }
    if (lifted.includes(policy.name)) {
      layer.fail(["without_policies"], `"${policy.name}" is in policies too; keep it in one of the lists`);
    }
  }
  const isKept = (policy: Policy): boolean =>
    !lifted.includes(policy.name) && !own.map(kindOf).includes(kindOf(policy));
  return [...outer.filter(isKept), ...own];
}

function policiesFor(route: RouteOf<typeof KEYS>): Policy[] {
  const policies = route.layers.reduce<Policy[]>((outer, layer) => applyLayer(route.file, outer, layer), []);
  const [one, other] = policies.filter((policy) => kindOf(policy).readsAuthorization?.(policy));
  if (other) {
    const cause = `"${one.name}" and "${other.name}" both read the Authorization header, so nobody could pass both`;
    route.fail(["policies"], `${cause}; keep one, or lift the site's with without_policies`);
  }
  return policies;
}

function byKind(
  policies: readonly Policy[],
  translate: (kind: Kind, ofKind: Policies) => Entries | undefined,
): Entries {
  return KINDS.map((kind) => {
    const [first, ...others] = policies.filter((policy) => kindOf(policy) === kind);
    return first && translate(kind, [first, ...others]);
  });
}

/** Whoever defines a policy and forgets to list it has an open site. */
function warnOfUnused(file: PolicyFile): void {
  type User = Lists & { routes?: Lists[] };
  const { sites = [], site = {}, admin = {} } = file.settings as { sites?: User[]; site?: User; admin?: object };
  const tables = [...sites, site].flatMap((each) => [each, ...each.routes ?? []]);
  const used = new Set<unknown>([...tables.flatMap(({ policies = [] }) => policies), ...Object.values(admin)]);
  for (const name of Object.keys(file.settings.policies ?? {}).filter((name) => !used.has(name))) {
    file.warn(
      file.at("policies", name),
      `the policy "${name}" guards nothing; add policies = ["${name}"] to a site or route`,
    );
  }
}

export const policies = definePart({
  keys: KEYS,
  main(file) {
    for (const policy of resolve(file, file, [], Object.keys(file.settings.policies ?? {}))) {
      kindOf(policy).check?.(policy);
    }
    warnOfUnused(file);
    return [];
  },
  server(site) {
    const { policies, without_policies, routes = [] }: Lists & { routes?: Lists[] } = site.settings;
    if (without_policies) site.fail(["without_policies"], "a site has no policies to lift; move this to a route");
    const named = [
      ...resolve(site.file, site, ["policies"], policies),
      ...routes.flatMap((route, index) => resolve(site.file, site, ["routes", index, "policies"], route.policies)),
    ];
    const distinct = new Map(named.map((policy) => [policy.name, policy]));
    return byKind([...distinct.values()], (kind, ofKind) => kind.server?.(ofKind, site));
  },
  route(route) {
    const policies = policiesFor(route);
    if (policies.length === 0) return [];
    const b = route.at("policies");
    return [
      // Said outright, so that the http block of an included nginx.conf has no say.
      b.line("satisfy", "all"),
      b.line("bext_access_first", "on"),
      byKind(policies, (kind, ofKind) => kind.route(ofKind, route)),
    ];
  },
});
