import { Command } from "commander";
import { fromByteString } from "../common/bytes.ts";
import { writeAllSync } from "../common/spool.ts";
import { printTree } from "../config/printer.ts";
import { configReader, type SourceFlags, withSourceOptions } from "./options.ts";

/** A reader such as `head` may leave early. */
function print(bytes: Uint8Array): void {
  try {
    writeAllSync(Deno.stdout, bytes);
  } catch (error) {
    if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
  }
}

function dumpCommand(): Command {
  return withSourceOptions(new Command("dump"))
    .description("print the directives that a project or an nginx.conf comes to, as one nginx.conf")
    .option("--show-secrets", "print passwords, keys and tokens too")
    .action(async (dir: string | undefined, { showSecrets, ...flags }: SourceFlags & { showSecrets?: boolean }) => {
      const tree = await configReader(dir, flags)();
      print(fromByteString(printTree(tree, { showsSecrets: showSecrets })));
    });
}

function schemaCommand(): Command {
  return new Command("schema")
    .description("print the JSON Schema of bext.config.toml, for editors")
    .action(async () => print(new TextEncoder().encode((await import("../config/json_schema.ts")).jsonSchemaText())));
}

export function configCommand(): Command {
  return new Command("config").description("show the configuration, or its schema")
    .addCommand(dumpCommand())
    .addCommand(schemaCommand());
}
