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
  return match ? `${match[2]}: ${match[1]}` : message;
}

/** A mistake that the user can mend. It is shown without a stack trace. */
export class UserError extends Error {}
