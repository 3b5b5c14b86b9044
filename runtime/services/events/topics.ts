/** Which topics browsers may listen to: what app/topics.* declares, and no others. */
import { join } from "node:path";
import type { Context } from "hono";
import { importFile, refuseFile } from "../../app/user_code.ts";
import type { MaybePromise } from "../../common/async.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import { readConfigText } from "../../config/text_file.ts";

/** Open to all, closed, decided by a function, or decided by the route at this path. */
export type TopicRule = boolean | ((c: Context, topic: string) => MaybePromise<boolean>) | `/${string}`;

/** The default export of app/topics.ts. A key is a topic, or the start of some followed by `*`. */
export type Topics = Record<string, TopicRule>;

const TOPIC = /^[^\s\p{Cc}\p{Cs},*]{1,200}$/u;
/** EventSource fires the first two by itself. */
const RESERVED = /^(?:open$|error$|bext:)/;

/** Every subscriber gets it. It says that events may have been missed. */
export const RESET = "bext:reset";

export const TOPIC_RULE =
  'a topic has 1 to 200 characters, without spaces, "," or "*", and is not "open", "error" or "bext:..."';

export function isTopic(value: unknown): value is string {
  return typeof value === "string" && TOPIC.test(value) && !RESERVED.test(value);
}

function readJson(file: string): unknown {
  const text = decodeUtf8(readConfigText(file));
  try {
    return JSON.parse(text);
  } catch (error) {
    refuseFile(file, `is not JSON: ${messageOf(error)}`);
  }
}

export class TopicRules {
  readonly #exact = new Map<string, TopicRule>();
  /** Longest first. */
  readonly #prefixes: [string, TopicRule][] = [];

  constructor(file: string, topics: unknown, hasRoute: (path: string) => boolean) {
    if (typeof topics !== "object" || topics === null || Object.getPrototypeOf(topics) !== Object.prototype) {
      refuseFile(file, 'must hold, or export as its default, an object such as { "news": true }');
    }
    for (const [key, rule] of Object.entries(topics)) {
      const isPrefix = key.endsWith("*");
      if (!isTopic(isPrefix ? `${key.slice(0, -1)}_` : key)) refuseFile(file, `"${key}" is no topic: ${TOPIC_RULE}`);
      if (typeof rule === "string" ? !hasRoute(rule) : typeof rule !== "boolean" && typeof rule !== "function") {
        refuseFile(file, `"${key}" must be true, false, a function or the path of a route, not ${Deno.inspect(rule)}`);
      }
      if (isPrefix) this.#prefixes.push([key.slice(0, -1), rule]);
      else this.#exact.set(key, rule);
    }
    this.#prefixes.sort(([a], [b]) => b.length - a.length);
  }

  /** `folder` is the app/ folder. Undefined if it declares no topics. */
  static async load(folder: string, hasRoute: (path: string) => boolean): Promise<TopicRules | undefined> {
    const [file, other] = [...Deno.readDirSync(folder)]
      .filter(({ name }) => /^topics\.(tsx?|jsx?|json|php)$/.test(name))
      .map(({ name }) => join(folder, name)).sort();
    if (!file) return undefined;
    if (other) refuseFile(file, `${other} declares topics too; remove one`);
    if (file.endsWith(".php")) refuseFile(file, 'a PHP app declares its topics in topics.json, as { "news": true }');
    return new TopicRules(file, file.endsWith(".json") ? readJson(file) : (await importFile(file)).default, hasRoute);
  }

  /** The most specific one. */
  ruleFor(topic: string): TopicRule {
    return this.#exact.get(topic) ?? this.#prefixes.find(([prefix]) => topic.startsWith(prefix))?.[1] ?? false;
  }
}
