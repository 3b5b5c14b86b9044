import { CONFIGURATION } from "./configuration.ts";
import { IN_PROCESS } from "./in_process.ts";
import { meanings } from "./meanings.ts";
import { pipelines } from "./pipelines.ts";
import { regex } from "./regex.ts";
import { upstreams } from "./upstreams.ts";
import { words } from "./words.ts";

export const TARGETS = { ...IN_PROCESS, ...CONFIGURATION, words, regex, pipelines, upstreams, meanings };
