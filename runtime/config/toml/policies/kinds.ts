import { addresses } from "./addresses.ts";
import type { Kind } from "./kind.ts";
import { sizeLimit } from "./size_limit.ts";

/** Every kind of policy. */
export const KINDS: readonly Kind[] = [
  addresses,
  sizeLimit,
];
