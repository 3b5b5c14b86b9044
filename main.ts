#!/usr/bin/env -S deno run -A
import { main } from "./runtime/cli/mod.ts";

await main(Deno.args);
