import { getSystemErrorMap } from "node:util";

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function stackOf(error: unknown): string {
  return error instanceof Error ? error.stack ?? error.message : Deno.inspect(error);
}

/** A system error in the form that nginx logs and its users search for: `13: Permission denied`. */
export function systemCause(error: unknown): string {
  const message = messageOf(error);
  const match = /^(.*?) \(os error (\d+)\)/.exec(message);
  if (match) return `${match[2]}: ${match[1]}`;
  // As `node:fs` throws it.
  const errno = error instanceof Error && "errno" in error ? Number(error.errno) : 0;
  const text = getSystemErrorMap().get(errno)?.[1];
  return text ? `${-errno}: ${text[0].toUpperCase()}${text.slice(1)}` : message;
}

/** A mistake that the user can mend. It is shown without a stack trace. */
export class UserError extends Error {}
