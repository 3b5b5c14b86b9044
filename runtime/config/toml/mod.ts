import type { AnyPart } from "./part.ts";
import { policies } from "./policies/mod.ts";
import { serving } from "./serving.ts";

/** Every part. Within a block, their directives stand in this order. */
export const PARTS: readonly AnyPart[] = [
  serving,
  policies,
];
