import { writeAllSync } from "../../common/spool.ts";

const WIDTH = 30;

/** Draws on standard error, if that is a terminal, and wipes itself when all is done. */
export function progressBar(): (done: number, total: number) => void {
  return (done, total) => {
    if (!Deno.stderr.isTerminal()) return;
    const bar = `[${"#".repeat(Math.floor(WIDTH * done / total)).padEnd(WIDTH, "-")}] ${done}/${total}`;
    writeAllSync(Deno.stderr, new TextEncoder().encode(`\r\x1b[K${done < total ? bar : ""}`));
  };
}
