import { oneOf } from "../../config/values.ts";
import type { Place } from "../../pipeline/module.ts";
import { jwtPolicies } from "../jwt/mod.ts";
import type { JwtPolicy } from "../jwt/policy.ts";
import type { Reference } from "../sign_in/blocks.ts";

export interface JwtReference extends Reference {
  isReadOnly: boolean;
}

export interface AdminJwt {
  policy: JwtPolicy;
  isReadOnly: boolean;
}

export function readJwtReference([name, option]: string[], place: Place): JwtReference {
  return { name, place, isReadOnly: option !== undefined && oneOf("read_only")(option) === "read_only" };
}

/** Those that may change things come first, since a token may pass several. */
export function findJwtPolicies(references: readonly JwtReference[]): AdminJwt[] {
  return references.toSorted((a, b) => Number(a.isReadOnly) - Number(b.isReadOnly)).flatMap((reference) => {
    const { place: { load, directive }, isReadOnly } = reference;
    const policy = load.shared(jwtPolicies).find(reference);
    if (policy && !policy.options.audience && !policy.options.require?.some(({ values }) => values.length > 0)) {
      load.complain(
        directive,
        'any token of this signer would be an admin\'s; give the policy "audience" or "require"',
      );
    }
    return policy ? [{ policy, isReadOnly }] : [];
  });
}
