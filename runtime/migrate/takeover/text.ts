/** Plans and outcomes, in words. */
import { type Entry, isRollback } from "./journal.ts";
import { nameOf } from "./listeners.ts";
import type { Plan, SwitchResult, TakeoverOptions } from "./mod.ts";
import { realBinary, type RunningNginx } from "./nginx.ts";
import { isInForeground, isMasquerading, type Route } from "./plan.ts";
import type { WayBack } from "./to_nginx.ts";

const HEALTH_STEP = "Ask each site for / and compare with nginx's answer. If one differs, bring nginx back.";
const WORKERS_STEP = "Let nginx's workers finish their requests. They close idle connections, as at a reload.";

function present(lines: (string | false | undefined)[]): string[] {
  return lines.filter((line) => typeof line === "string");
}

export function planOfTakeover({ master, invocation }: RunningNginx, route: Route, options: TakeoverOptions): Plan {
  const { method, obstacle, unit } = route;
  const addresses = route.addresses.map(nameOf).join(", ");
  const nginx = `nginx (pid ${master.pid}, ${invocation.configFile})`;
  const onDifference = options.acceptDifferences ? "Go on even" : "Stop";
  const switching = method === "share"
    ? [`Start bext on the sockets of ${nginx}: ${addresses}.`, WORKERS_STEP, HEALTH_STEP, "End nginx's master."]
    : [`Stop ${nginx}. Its requests in progress finish.`, `Bind ${addresses}, and start bext on them.`, HEALTH_STEP];
  return {
    method,
    keepsListening: method === "share",
    steps: present([
      !options.skipVerify && `Compare nginx and bext on spare ports. ${onDifference} if they differ.`,
      ...switching,
    ]),
    notes: present([
      obstacle
        ? `Some requests may be lost, since ${obstacle}. The ports close for a moment; then connections wait for bext.`
        : "The ports stay open throughout.",
      unit && `${unit.name} will follow bext, through ${invocation.pidFile}.`,
      !unit && isInForeground(master) &&
      "nginx runs in the foreground. Whatever started it will see it end, and must not start it again.",
      !isMasquerading() && "After a reboot, nginx starts again, unless you run: bext nginx masquerade install",
    ]),
  };
}

function interruption({ step, history }: Entry): string {
  const what = isRollback(step) ? "rollback" : "takeover";
  return `A ${what} was interrupted at the step "${step}", begun at ${history.at(-1)?.at}.`;
}

export function planOfFinish(last: Entry): Plan {
  return {
    method: "finish",
    keepsListening: true,
    steps: [WORKERS_STEP, HEALTH_STEP, "End nginx's master."],
    notes: [`${interruption(last)} bext is running. To undo it instead, run: bext nginx rollback`],
  };
}

export function planOfRollback(last: Entry, { method, nginx, bext, unit, unshared }: WayBack): Plan {
  const start = `Start ${realBinary(last.invocation.binary)} with ${last.invocation.configFile}`;
  const stopBext = bext && `Let bext (pid ${bext.pid}) finish its requests and end.`;
  const steps = {
    "resume": [`Have nginx (pid ${nginx?.pid}), which is still there, serve again.`, stopBext],
    "share": [`${start}, on bext's sockets.`, stopBext],
    "stop-and-bind": [stopBext, `Bind ${unshared.map(nameOf).join(", ")}.`, `${start}.`],
    "start": [`${start}. Neither server is running.`],
    "restart": [`Run: systemctl restart ${unit?.name}`],
  }[method];
  const keepsListening = method === "resume" || method === "share";
  return {
    method,
    keepsListening,
    steps: present(steps),
    notes: present([
      last.step !== "taken-over" && last.step !== "rolled-back" && interruption(last),
      keepsListening && "The ports stay open throughout.",
      !keepsListening && bext && "Some requests may be lost, since nginx cannot be given all of bext's sockets.",
      isMasquerading() && "At the next restart, bext starts again, unless you run: bext nginx masquerade uninstall",
    ]),
  };
}

export function describePlan({ steps, notes }: Plan): string {
  return ["The plan:", ...steps.map((step, index) => `  ${index + 1}. ${step}`), ...notes].join("\n");
}

export function describeOutcome({ outcome, serving, cause, plan, journal }: SwitchResult): string {
  const now = serving ? `${serving.server} is serving (pid ${serving.pid}).` : "";
  return {
    "planned": `${plan && describePlan(plan)}\nThis was a dry run, so nothing was changed.`,
    "blocked": `Preflight found blockers, so nothing was changed. ${now}`,
    "different": `The answers differ, so nothing was changed. ${now} To go on regardless, pass --accept-differences.`,
    "taken-over": `${now} To go back, run: bext nginx rollback`,
    "failed": `The takeover failed: ${cause}\nIt was rolled back, and ${now}`,
    "stuck": `The takeover failed: ${cause}\nMend that, and run: bext nginx rollback (the journal is ${journal})`,
    "rolled-back": now,
    "unchanged": `There is nothing to do: ${now}`,
  }[outcome];
}
