/** Asks both servers, and asks again until it is clear whether a difference is bext's or the page's own. */
import { decodeUtf8 } from "../../common/bytes.ts";
import { type Answer, TIMED_OUT } from "./client.ts";
import type { Pair } from "./pair.ts";
import type { Probe } from "./probe.ts";
import type { Mismatch } from "./result.ts";
import { differenceFrom } from "./variation.ts";

const [FEW_SAMPLES, MANY_SAMPLES] = [5, 24];
const DATES = ["date", "expires", "last-modified"];
const CLOCK_SLACK_MS = 2000;
const CACHE_STATUS = /\b(MISS|HIT|BYPASS|EXPIRED|STALE|UPDATING|REVALIDATED)\b/;
/** Where any other word is another answer, whatever nginx's own were. */
const FIXED_WORDS = ["content-type", "content-encoding", "(tls)"];

export interface Comparison {
  /** nginx's, the first time. */
  status: string;
  mismatches: Mismatch[];
  varies: boolean;
  /** The body varies too much to be compared. */
  isBodyUnknown: boolean;
}

type Verdict = Pick<Comparison, "mismatches" | "isBodyUnknown">;

/** One of nginx's answers. */
interface Sample extends Answer {
  isAfterEmptying?: boolean;
}

function isAmongDates(value: string, seen: readonly (string | undefined)[]): boolean {
  const [time, times] = [Date.parse(value), seen.map((date) => Date.parse(date ?? ""))];
  return time >= Math.min(...times) - CLOCK_SLACK_MS && time <= Math.max(...times) + CLOCK_SLACK_MS;
}

function headerAgrees(name: string, value: string | undefined, samples: readonly Sample[]): boolean {
  const isCacheStatus = CACHE_STATUS.test(value ?? "");
  const seen = samples.filter((sample) => !(isCacheStatus && sample.isAfterEmptying)).map((s) => s.headers.get(name));
  if (seen.includes(value)) return true;
  const present = seen.filter((each) => each !== undefined);
  if (value === undefined || present.length === 0 || FIXED_WORDS.includes(name)) return false;
  if (DATES.includes(name)) return isAmongDates(value, present);
  const statusIn = (text: string): string | undefined => CACHE_STATUS.exec(text)?.[0];
  return present.some((each) => statusIn(each) === statusIn(value)) && !differenceFrom(present, value);
}

function judge(answer: Answer, all: readonly Sample[]): Verdict {
  const samples = all.filter(({ status }) => status === answer.status);
  // Everything else follows from the status.
  if (samples.length === 0) {
    return { mismatches: [{ kind: "status", nginx: all[0].status, bext: answer.status }], isBodyUnknown: false };
  }
  const shown = (value: string | undefined): string | null => value === undefined ? null : decodeUtf8(value);
  const names = new Set([...samples[0].headers.keys(), ...answer.headers.keys()]);
  const mismatches = [...names].filter((name) => !headerAgrees(name, answer.headers.get(name), samples))
    .map((header): Mismatch => ({
      kind: "header",
      header,
      nginx: shown(samples[0].headers.get(header)),
      bext: shown(answer.headers.get(header)),
    }));
  const body = differenceFrom(samples.map(({ body }) => body), answer.body);
  if (typeof body === "object") mismatches.push({ kind: "body", nginx: shown(body.nginx), bext: shown(body.bext) });
  return { mismatches, isBodyUnknown: body === "unknown" };
}

function hasSeveralBodies(answers: readonly Answer[]): boolean {
  return answers.some(({ body }) => body !== answers[0].body);
}

/** Once in three may be a backend's hiccup. */
function judgeAll(answers: readonly Answer[], samples: readonly Sample[]): Verdict {
  const verdicts = answers.map((answer) => judge(answer, samples));
  const byAspect = Map.groupBy(verdicts.flatMap(({ mismatches }) => mismatches), (m) => m.header ?? `:${m.kind}`);
  return {
    mismatches: [...byAspect.values()].filter((found) => found.length > 1).map(([mismatch]) => mismatch),
    isBodyUnknown: verdicts.some(({ isBodyUnknown }) => isBodyUnknown),
  };
}

/** `turns` is how many answers it takes to have seen every backend of a group. */
export async function compare(pair: Pair, probe: Probe, turns: number): Promise<Comparison> {
  const samples: Sample[] = [await pair.ask("nginx", probe)];
  const answers = [await pair.ask("bext", probe)];
  const { status } = samples[0];
  const first = judge(answers[0], samples);
  if (first.mismatches.length === 0 || status === TIMED_OUT) return { ...first, status, varies: false };

  // bext's answer now lies between two of nginx's, so a clock that ticked has been seen to.
  samples.push(await pair.ask("nginx", probe));
  const second = judge(answers[0], samples);
  if (second.mismatches.length === 0) return { ...second, status, varies: true };

  const nginx = pair.server("nginx");
  const sampleAfresh = async (): Promise<void> => {
    // From a cache, a page with a nonce would look steady.
    nginx.emptyCaches();
    samples.push({ ...await pair.ask("nginx", probe), isAfterEmptying: nginx.copy.cacheFolders.length > 0 });
  };
  answers.push(await pair.ask("bext", probe));
  samples.push(await pair.ask("nginx", probe));
  answers.push(await pair.ask("bext", probe));
  while (samples.length < Math.max(FEW_SAMPLES, turns + 2)) await sampleAfresh();
  let verdict = judgeAll(answers, samples);

  // A page that draws at random, such as "related posts", takes longer to show all that it can be.
  const changesShape = new Set(samples.map(({ body }) => body.length)).size > 1;
  const variesOnlyInBext = !hasSeveralBodies(samples) && hasSeveralBodies(answers);
  if (verdict.mismatches.length > 0 && (changesShape || variesOnlyInBext)) {
    while (samples.length < MANY_SAMPLES) await sampleAfresh();
    verdict = judgeAll(answers, samples);
  }
  return { ...verdict, status, varies: true };
}
