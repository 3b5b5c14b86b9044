/** A kind of policy: the keys of a `[policies.NAME]` table with its `type`, and the directives that they become. */
import { accessSync, constants } from "node:fs";
import { z } from "zod";
import { systemCause } from "../../../common/errors.ts";
import type { Entries } from "../../tree_builder.ts";
import type { File, Route, Shape, Site, Table } from "../part.ts";

export interface Policy<S extends Shape = Shape> extends Table<z.output<z.ZodObject<S>>> {
  readonly name: string;
  readonly file: File;
}

export type Policies<S extends Shape = Shape> = readonly [Policy<S>, ...Policy<S>[]];

export interface Kind<S extends Shape = Shape> {
  type: string;
  description: string;
  /** Each with a `.describe()`. A key is required unless it says otherwise. */
  keys: S;
  /** Whether one list may name several of this kind. */
  combines?: boolean;
  /** Whether it needs the Authorization header to itself. */
  readsAuthorization?(policy: Policy<S>): boolean;
  /** Runs once for every policy, used or not. */
  check?(policy: Policy<S>): void;
  /** Gets all of this kind that the site or any of its routes names. */
  server?(policies: Policies<S>, site: Site): Entries;
  /** Gets those that hold for the route: one, unless the kind combines. */
  route(policies: Policies<S>, route: Route): Entries;
}

export function defineKind<S extends Shape>(kind: Kind<S>): Kind {
  return kind as unknown as Kind;
}

export const headerName: z.ZodString = z.string().regex(/^[A-Za-z\d-]+$/, "expected a name such as X-Api-Key");

/** Stops the load if one of these keys names a file that cannot be read. */
export function checkReadable<S extends Shape>(
  policy: Policy<S>,
  ...keys: (keyof Policy<S>["settings"] & string)[]
): void {
  for (const key of keys) {
    const name = policy.settings[key];
    if (typeof name !== "string") continue;
    const path = policy.file.path(name);
    try {
      accessSync(path, constants.R_OK);
    } catch (error) {
      policy.fail([key], `cannot read "${path}" (${systemCause(error)})`);
    }
  }
}
