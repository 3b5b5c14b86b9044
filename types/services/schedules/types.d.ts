// Written by "deno task package". Edit runtime/ instead.
/** A function, the path of one of the app's routes, or a built-in task. */
export type Task = (() => unknown) | `/${string}` | "cache::gc" | "cache::clear" | (string & Record<never, never>);
export interface ScheduleOptions {
    /** An IANA name such as "Europe/Paris". Default: the server's time zone. */
    timezone?: string;
}
/** The arguments of `Bext.schedule`. */
export interface Schedule extends ScheduleOptions {
    name: string;
    cron: string;
    task: Task;
}
/** Names the schedule in the request to its route. It is dropped from clients' requests, so routes can trust it. */
export declare const SCHEDULE_HEADER = "X-Bext-Schedule";
