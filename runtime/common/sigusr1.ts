/**
 * On SIGUSR1 Deno opens its debugger on 127.0.0.1:9229, even if a program listens for the signal, and has no switch for
 * that. Every log rotation would let any local user run code in the server. So Deno must never see this signal.
 */
import { constants } from "node:os";
import { setInterval } from "node:timers";
import { ignore } from "./async.ts";
import { libcWith } from "./open_libc.ts";

const POLL_MS = 25;
const SIG_IGN = 1n;
const libc = libcWith({
  signal: { parameters: ["i32", "pointer"], result: "usize" },
  sigignore: { type: "pointer" },
});

/** Use it in place of `Deno.addSignalListener("SIGUSR1", ...)`, once, on the main thread. */
export function onSigusr1(listener: () => void): void {
  // Deno installs its handler for a signal only once. After this, it will not do so again.
  Deno.addSignalListener("SIGUSR1", ignore);
  const { signal, sigignore } = libc();
  // JavaScript cannot run in a signal handler. With `sigignore` as the handler, a signal leaves SIG_IGN behind as its mark.
  const hasCome = (): boolean => signal(constants.signals.SIGUSR1, sigignore) === SIG_IGN;
  hasCome();
  setInterval(() => hasCome() && listener(), POLL_MS).unref();
}
