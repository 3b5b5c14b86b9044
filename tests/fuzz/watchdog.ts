/** Is told of each case as it starts, and ends the run if no other follows. */
const PATIENCE_SECONDS = 120;

let timer;

self.onmessage = ({ data: currentCase }) => {
  clearTimeout(timer);
  timer = setTimeout(() => {
    console.log(`HUNG for ${PATIENCE_SECONDS} s in ${currentCase}`);
    Deno.kill(Deno.pid, "SIGKILL");
  }, 1000 * PATIENCE_SECONDS);
};
