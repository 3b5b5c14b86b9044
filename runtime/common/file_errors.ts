import { messageOf, UserError } from "./errors.ts";

/** A full disk or a folder that cannot be written is the user's to mend, so it is told without a stack trace. */
export async function explainingFileErrors<T>(work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw /\(os error \d+\)|^E[A-Z]+: /.test(messageOf(error)) ? new UserError(messageOf(error)) : error;
  }
}
