/**
 * Runs before the tests. On a new machine Deno asks npm about each package that a checkout loads, and prints that, until
 * a process lives long enough to get the answer. Tests that compare a command's output would trip over those lines.
 */
import { existsSync, readdirSync } from "node:fs";
import manifest from "../../package.json" with { type: "json" };
import { ownDenoDir } from "../../runtime/process/deno_dir.ts";
import { until } from "./sandbox.ts";

const PATIENCE_MS = 20_000;
const cache = `${ownDenoDir()}/npm`;
const isKnown = (name) =>
  existsSync(cache) && readdirSync(cache).some((registry) => existsSync(`${cache}/${registry}/${name}/registry.json`));

const names = Object.keys(manifest.dependencies).filter((name) => !name.startsWith("@php-wasm/") && !isKnown(name));
await Promise.allSettled(names.map((name) => import(name)));
// With no network, the tests run all the same.
await until("npm's answers", () => names.every(isKnown), PATIENCE_MS).catch(() => {});
