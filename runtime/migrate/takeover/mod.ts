/** `takeover` and `rollback`: the checks, the question, and the switch, from wherever the last attempt ended. */
import type { MaybePromise } from "../../common/async.ts";
import { messageOf, stackOf, UserError } from "../../common/errors.ts";
import { IS_LINUX } from "../../process/system.ts";
import { preflight, type PreflightReport } from "../preflight/mod.ts";
import { readSource } from "../source.ts";
import { verify, type VerifyOptions, type VerifyPlan, type VerifyResult } from "../verify/mod.ts";
import { HealthCheck } from "./health.ts";
import { type Entry, isRollback, Journal, journalFileOf, type JournalOptions, readJournal } from "./journal.ts";
import { HeldListeners } from "./listeners.ts";
import { findRunningNginx, readTree, requireLoadable, type RunningNginx } from "./nginx.ts";
import { chooseRoute, isMasquerading, type Route } from "./plan.ts";
import { isPaused, isRunning, type Process } from "./processes.ts";
import { planOfFinish, planOfRollback, planOfTakeover } from "./text.ts";
import { completeSwitch, startBext, stopAndBind } from "./to_bext.ts";
import { findBext, findMaster, planWayBack, switchBack } from "./to_nginx.ts";

export interface Plan {
  method: string;
  /** Whether the listening sockets stay open throughout. */
  keepsListening: boolean;
  steps: string[];
  notes: string[];
}

export interface SwitchOptions extends JournalOptions {
  dryRun?: boolean;
  /** Comes before anything is changed or sent. Throw to stop. */
  consent?: (plan: Plan, probes?: VerifyPlan) => MaybePromise<void>;
}

export interface TakeoverOptions extends SwitchOptions, Pick<VerifyOptions, "accessLogs" | "rate" | "onProgress"> {
  skipVerify?: boolean;
  acceptDifferences?: boolean;
  stopAndBind?: boolean;
  /** Ends the takeover, and undoes what it has done. */
  signal?: AbortSignal;
  onPreflight?: (report: PreflightReport) => void;
  onVerified?: (result: VerifyResult) => void;
}

export interface SwitchResult {
  version: 1;
  /** "failed" is a takeover that was undone, and "stuck" one that could not be. */
  outcome: "planned" | "blocked" | "different" | "taken-over" | "failed" | "stuck" | "rolled-back" | "unchanged";
  /** Who serves now. Null if that is not known, or nobody does. */
  serving: { server: "nginx" | "bext"; pid: number } | null;
  cause?: string;
  plan?: Plan;
  preflight?: PreflightReport;
  verify?: VerifyResult;
  journal: string;
}

type Ending = Omit<SwitchResult, "version" | "journal">;

function servedBy(server: "nginx" | "bext", process: Process | undefined): SwitchResult["serving"] {
  return process ? { server, pid: process.pid } : null;
}

/** Nothing is written or locked for a dry run, so `journal` is then undefined. */
async function withJournal(
  options: SwitchOptions,
  work: (last: Entry | undefined, journal: Journal | undefined) => Promise<Ending>,
): Promise<SwitchResult> {
  if (!IS_LINUX) throw new UserError("switching a running server needs Linux; stop nginx, and run bext nginx");
  using journal = options.dryRun ? undefined : new Journal(options);
  const ending = await work(journal ? journal.last : readJournal(options), journal);
  return { version: 1, ...ending, journal: journalFileOf(options) };
}

async function switchOrUndo(journal: Journal, held: HeldListeners, steps: () => Promise<void>): Promise<Ending> {
  let cause: string;
  try {
    await steps();
    return { outcome: "taken-over", serving: servedBy("bext", journal.entry.bext) };
  } catch (error) {
    cause = error instanceof UserError ? error.message : stackOf(error);
  }
  try {
    const master = await switchBack(journal, held, await planWayBack(journal.entry, held));
    return { outcome: "failed", cause, serving: servedBy("nginx", master) };
  } catch (error) {
    return { outcome: "stuck", cause: `${cause}\nThe way back failed too: ${messageOf(error)}`, serving: null };
  }
}

async function switchNow(
  journal: Journal,
  nginx: RunningNginx,
  route: Route,
  options: TakeoverOptions,
): Promise<Ending> {
  const { master, invocation } = nginx;
  const health = new HealthCheck(readTree(invocation), options.signal);
  const answers = await health.record();
  if (!isRunning(master)) throw new UserError("nginx was restarted meanwhile, so nothing was changed; try again");
  using held = new HeldListeners();
  const isShared = route.method === "share";
  if (isShared) held.borrowFrom([master]);
  const { addresses, unit } = route;
  journal.begin(isShared ? "start-bext" : "stop-nginx", { invocation, addresses, unit, nginx: master, answers });
  return await switchOrUndo(journal, held, async () => {
    if (!isShared) {
      await stopAndBind(journal.entry, held);
      journal.step("start-bext");
    }
    await startBext(journal, held);
    await completeSwitch(
      journal,
      () => health.compareWith(answers, options.acceptDifferences ?? false),
      options.signal,
    );
  });
}

async function takeOverAfresh(journal: Journal | undefined, options: TakeoverOptions): Promise<Ending> {
  const nginx = await findRunningNginx(options.configFile);
  const { configFile, prefix, globals, binary } = nginx.invocation;
  const report = await preflight(readSource(configFile, { prefix, globals }));
  options.onPreflight?.(report);
  const soFar = { serving: servedBy("nginx", nginx.master), preflight: report };
  if (report.verdict === "blocked") return { outcome: "blocked", ...soFar };
  const route = chooseRoute(nginx, !options.stopAndBind);
  const plan = planOfTakeover(nginx, route, options);
  if (!journal) return { outcome: "planned", ...soFar, plan };

  await requireLoadable(nginx.invocation);
  let verified: VerifyResult | undefined;
  if (options.skipVerify) await options.consent?.(plan);
  else {
    const consent = (probes: VerifyPlan): MaybePromise<void> => options.consent?.(plan, probes);
    verified = await verify({ ...options, configFile, prefix, globals, nginxBinary: binary, consent });
    options.onVerified?.(verified);
  }
  const isRefused = verified?.verdict === "different" && !options.acceptDifferences;
  const ending = isRefused ? { outcome: "different" as const } : await switchNow(journal, nginx, route, options);
  return { ...soFar, plan, verify: verified, ...ending };
}

async function finish(last: Entry, journal: Journal | undefined, options: TakeoverOptions): Promise<Ending> {
  const plan = planOfFinish(last);
  if (!journal) return { outcome: "planned", serving: servedBy("bext", last.bext), plan };
  await options.consent?.(plan);
  using held = new HeldListeners();
  // Pages may well have changed since nginx was asked.
  const checkSites = (): Promise<void> =>
    new HealthCheck(readTree(last.invocation), options.signal).compareWith(last.answers, true);
  return { ...await switchOrUndo(journal, held, () => completeSwitch(journal, checkSites, options.signal)), plan };
}

async function rollBack(last: Entry, journal: Journal | undefined, options: SwitchOptions): Promise<Ending> {
  using held = new HeldListeners();
  const way = await planWayBack(last, held);
  const plan = planOfRollback(last, way);
  if (!journal) return { outcome: "planned", serving: servedBy("bext", way.bext), plan };
  // The answer may be long in coming, and sockets that are held meanwhile would outlast their server.
  held.narrowTo([]);
  await options.consent?.(plan);
  const master = await switchBack(journal, held, await planWayBack(last, held));
  return { outcome: "rolled-back", serving: servedBy("nginx", master), plan };
}

/** The master, if nginx serves alone and as usual. */
async function undisturbedNginx(last: Entry): Promise<Process | undefined> {
  const master = await findMaster(last);
  const isBextLeft = last.step !== "rolled-back" && findBext(last);
  return master && !isPaused(master) && !isBextLeft ? master : undefined;
}

export function takeover(options: TakeoverOptions): Promise<SwitchResult> {
  return withJournal(options, async (last, journal) => {
    if (!last) return await takeOverAfresh(journal, options);
    const isUnfinished = last.step !== "taken-over" && !isRollback(last.step);
    if (isUnfinished && isRunning(last.bext)) return await finish(last, journal, options);
    const [master, bext] = [await findMaster(last), findBext(last)];
    if (bext && !master) return { outcome: "unchanged", serving: servedBy("bext", bext) };
    // nginx has to serve again first, since its answers are what bext is held to.
    if (last.step !== "rolled-back" && !await undisturbedNginx(last)) {
      const ending = await rollBack(last, journal, options);
      if (!journal) return ending;
    }
    return await takeOverAfresh(journal, options);
  });
}

export function rollback(options: SwitchOptions): Promise<SwitchResult> {
  if (!readJournal(options)) {
    const advice = isMasquerading() ? "; run: bext nginx masquerade uninstall && systemctl restart nginx" : "";
    throw new UserError(`there is no takeover to roll back: ${journalFileOf(options)} does not exist${advice}`);
  }
  return withJournal(options, async (last, journal) => {
    if (!last) throw new UserError("the journal has been removed");
    const master = last.step === "rolled-back" ? await undisturbedNginx(last) : undefined;
    return master
      ? { outcome: "unchanged", serving: servedBy("nginx", master) }
      : await rollBack(last, journal, options);
  });
}
