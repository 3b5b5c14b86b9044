import type { Registry } from "../pipeline/registry.ts";
import { ALL_FEATURES } from "./features.ts";
import { loadRegistry } from "./list.ts";

/** Every module, for whatever looks at a configuration. What serves one loads only its features. */
export const registry: Registry = await loadRegistry(ALL_FEATURES);
