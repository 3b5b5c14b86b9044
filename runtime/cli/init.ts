import { relative, resolve } from "node:path";
import { Command } from "commander";
import { explainingFileErrors } from "../common/file_errors.ts";

function shellWord(path: string): string {
  const word = path[0] === "-" ? `./${path}` : path;
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

export function initCommand(): Command {
  return new Command("init")
    .description("start a project, with editor types; no existing file is changed")
    .argument("[dir]", "the folder, which is created if need be", ".")
    .option("--php", "write the pages and API routes in PHP")
    .action(async (given: string, { php }: { php?: boolean }) => {
      const { createProject } = await import("../init/project.ts");
      const dir = resolve(given);
      const report = await explainingFileErrors(() => createProject(dir, php ? "php" : "typescript"));
      console.log(`${report.join("\n")}\n\nNext: bext dev${relative(".", dir) && ` ${shellWord(given)}`}`);
    });
}
