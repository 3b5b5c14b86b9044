/** Kinds of value that several parts take. */
import { z } from "zod";
import { InvalidValue } from "../tree.ts";
import { duration, size } from "../values.ts";

/** A number or a string that `read` accepts, as the string. */
export function readable(read: (value: string) => unknown): z.ZodType<string> {
  return z.union([z.string(), z.int().min(0)], 'expected a string such as "10m" or a whole number')
    .transform(String)
    .superRefine((value, context) => {
      try {
        read(value);
      } catch (error) {
        if (!(error instanceof InvalidValue)) throw error;
        context.addIssue(error.message);
      }
    });
}

export const sizeValue: z.ZodType<string> = readable(size);
export const durationValue: z.ZodType<string> = readable(duration);
export const pathValue: z.ZodString = z.string().min(1, "expected a path, but it is empty").regex(
  /^[^$\0]*$/,
  'expected a path without "$"',
);

export function onOff(value: boolean): string {
  return value ? "on" : "off";
}

/** Text that a regular expression matches as it stands. */
export function escapeRegex(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

/** One value, or a list of them. Read it with `[value].flat()`. */
export function oneOrMore<T extends z.ZodType>(item: T): z.ZodUnion<[T, z.ZodArray<T>]> {
  return z.union([item, z.array(item).min(1)]);
}

export const nameValue: z.ZodString = z.string().regex(/^[\w-]+$/, 'expected a name of letters, digits, "_" and "-"');
