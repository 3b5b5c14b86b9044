import type { AnyPart } from "./part.ts";
import { serving } from "./serving.ts";

/** Every part. Within a block, their directives stand in this order. */
export const PARTS: readonly AnyPart[] = [
  serving,
];
