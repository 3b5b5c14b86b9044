import { Command, Option } from "commander";
import type { BuildOptions } from "../build/mod.ts";
import { explainingFileErrors } from "../common/file_errors.ts";

export function buildCommand(): Command {
  return new Command("build")
    .description("put bext and a project into one executable")
    .argument("[dir]", "a folder with app/ or public/; with neither, the result is the plain server", ".")
    .option("-o, --output <file>", "the executable (default: dist/<the folder's name>, in the folder)")
    .option("--offline", "make a self-unpacking executable from this machine's Deno, downloading nothing")
    .option("--include <path...>", "more files or folders to embed, relative to the folder")
    .addOption(new Option("--plain", "leave the project out").conflicts("include"))
    .addOption(new Option("--target <triple>", "another platform, as deno compile names it").conflicts("offline"))
    .action(async (dir: string, options: BuildOptions) => {
      const { build } = await import("../build/mod.ts");
      const { output, hasApp } = await explainingFileErrors(() => build(dir, options));
      const megabytes = Math.round(Deno.statSync(output).size / 1e6);
      console.log(`bext: built ${output} (${megabytes} MB, ${hasApp ? "with the project" : "the plain server"})`);
    });
}
