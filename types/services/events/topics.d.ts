// Written by "deno task package". Edit runtime/ instead.
import type { Context } from "hono";
import type { MaybePromise } from "../../common/async.d.ts";
/** Open to all, closed, decided by a function, or decided by the route at this path. */
export type TopicRule = boolean | ((c: Context, topic: string) => MaybePromise<boolean>) | `/${string}`;
/** The default export of app/topics.ts. A key is a topic, or the start of some followed by `*`. */
export type Topics = Record<string, TopicRule>;
/** Every subscriber gets it. It says that events may have been missed. */
export declare const RESET = "bext:reset";
export declare const TOPIC_RULE = "a topic has 1 to 200 characters, without spaces, \",\" or \"*\", and is not \"open\", \"error\" or \"bext:...\"";
export declare function isTopic(value: unknown): value is string;
export declare class TopicRules {
    #private;
    constructor(file: string, topics: unknown, hasRoute: (path: string) => boolean);
    /** `folder` is the app/ folder. Undefined if it declares no topics. */
    static load(folder: string, hasRoute: (path: string) => boolean): Promise<TopicRules | undefined>;
    /** The most specific one. */
    ruleFor(topic: string): TopicRule;
}
