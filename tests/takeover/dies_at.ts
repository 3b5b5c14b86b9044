/** `dies_at.ts takeover|rollback CONFIG STEP [stop-and-bind]` is killed when that step has just been journaled. */
import * as commands from "../../runtime/migrate/takeover/mod.ts";

const [command, configFile, fatalStep, method] = Deno.args;

await commands[command]({
  configFile,
  skipVerify: true,
  stopAndBind: method !== undefined,
  onStep: (step) => step === fatalStep && Deno.kill(Deno.pid, "SIGKILL"),
});
