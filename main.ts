#!/usr/bin/env -S sh -c '[ "${0##*/}" = nginx ] && set -- nginx "$@"; exec deno run -A "$(realpath "$0")" "$@"'
import { main } from "./runtime/cli/mod.ts";

await main(Deno.args);
