import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";

const KEY = "started as root";

/** Still true after root is given up, also in later threads, so that all read a configuration alike. */
export const STARTED_AS_ROOT: boolean = getEnvironmentData(KEY) === true || Deno.uid() === 0;

setEnvironmentData(KEY, STARTED_AS_ROOT);
