import { closeSync, openSync } from "node:fs";
import { systemCause, UserError } from "./errors.ts";

/** A thread opens about six. The rest is for what other threads take meanwhile. */
const DESCRIPTORS = { each: 8, spare: 24 };

/** Call it before starting threads: if one cannot get its descriptors, Deno brings the whole process down. */
export function requireRoomForThreads(count: number): void {
  const held: number[] = [];
  try {
    while (held.length < count * DESCRIPTORS.each + DESCRIPTORS.spare) held.push(openSync("/dev/null", "r"));
  } catch (error) {
    throw new UserError(`cannot start a thread (${systemCause(error)}); raise the limit on open files`);
  } finally {
    for (const descriptor of held) closeSync(descriptor);
  }
}
