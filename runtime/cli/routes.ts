import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { Command } from "commander";
import type { AppFiles, RouteFile } from "../app/route_files.ts";
import { UserError } from "../common/errors.ts";
import { embeddedProject } from "../common/packaging.ts";
import { formatTable } from "../common/table.ts";

const RANKS = { literal: 0, parameter: 1, rest: 2 };
const SIGILS = { literal: "", parameter: ":", rest: "*" };

/** The order in which routes win. */
function sortKey({ segments }: RouteFile): string {
  return segments.map(({ kind, name }) => `${RANKS[kind]}${kind === "literal" ? name : ""}`).join("\0");
}

function pathOf({ segments }: RouteFile): string {
  return `/${segments.map(({ kind, name }) => SIGILS[kind] + name).join("/")}`;
}

function rowsOf({ routes, errorPages, layouts, middleware }: AppFiles): string[][] {
  return [
    ...routes.toSorted((a, b) => sortKey(a) < sortKey(b) ? -1 : 1).map((
      route,
    ) => [pathOf(route), route.kind, route.file]),
    ...[...errorPages].map(([status, file]) => [`(${status})`, "error page", file]),
    ...[...layouts].map(([name, file]) => [`(${name})`, "layout", file]),
    ...middleware ? [["(all)", "middleware", middleware]] : [],
  ];
}

export function routesCommand(): Command {
  return new Command("routes")
    .description("print a project's route table, without running its code")
    .argument("[dir]", "a folder with app/ (default: .)")
    .action(async (given: string | undefined) => {
      const dir = resolve(given ?? embeddedProject() ?? ".");
      if (!existsSync(join(dir, "app"))) throw new UserError(`${dir} has no app/ folder; "bext init" makes one`);
      const { findAppFiles } = await import("../app/route_files.ts");
      const { RouteTable } = await import("../app/route_table.ts");
      const files = findAppFiles(join(dir, "app"));
      // It refuses two files for one route.
      new RouteTable(files.routes);
      const rows = [
        ["ROUTE", "KIND", "FILE"],
        ...rowsOf(files).map(([path, kind, file]) => [path, kind, relative(dir, file)]),
      ];
      console.log(formatTable(rows));
    });
}
