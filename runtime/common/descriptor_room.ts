/** Two things go wrong for good in Deno if descriptors are lacking, so they are begun only where there is room. */
import { closeSync, openSync } from "node:fs";
import { systemCause, UserError } from "./errors.ts";

/** A thread opens about six. The rest is for files of code, and for what other threads take meanwhile. */
const DESCRIPTORS = { eachThread: 8, spare: 24 };

function requireRoom(count: number, purpose: string): void {
  const held: number[] = [];
  try {
    while (held.length < count) held.push(openSync("/dev/null", "r"));
  } catch (error) {
    throw new UserError(`cannot ${purpose} (${systemCause(error)}); raise the limit on open files`);
  } finally {
    for (const descriptor of held) closeSync(descriptor);
  }
}

/** If a new thread cannot get its descriptors, Deno brings the whole process down. */
export function requireRoomForThreads(count: number): void {
  requireRoom(count * DESCRIPTORS.eachThread + DESCRIPTORS.spare, "start a thread");
}

/** An import that could not read a file fails from then on, in that thread. */
export function requireRoomForCode(): void {
  requireRoom(DESCRIPTORS.spare, "load code");
}

/** For an import that may first be needed while serving. */
export function onDemand<Module>(load: () => Promise<Module>): () => Promise<Module> {
  let loading: Promise<Module> | undefined;
  return async () => {
    if (!loading) requireRoomForCode();
    return await (loading ??= load());
  };
}
