import { CONFIGURATION } from "./configuration.ts";
import { IN_PROCESS } from "./in_process.ts";
import { regex } from "./regex.ts";
import { pipelines } from "./pipelines.ts";
import { upstreams } from "./upstreams.ts";

export const TARGETS = { ...IN_PROCESS, ...CONFIGURATION, regex, pipelines, upstreams };
