import { Command } from "commander";
import type { ConfigTree } from "../config/tree.ts";
import { become, servingAccount } from "../process/account.ts";
import { canReadOwnCode } from "../process/readable_code.ts";
import { configReader, type SourceFlags, withSourceOptions } from "./options.ts";
import { printableJson } from "../common/table.ts";

interface ExplainFlags extends SourceFlags {
  request?: string;
  header?: string[];
  from?: string;
  json?: boolean;
}

/** So that files are seen as the server sees them. */
function becomeServingUser(tree: ConfigTree): void {
  const account = servingAccount(tree);
  if (account && canReadOwnCode(account)) become(account);
  else if (account) {
    console.error("bext: warning: files are seen as root, since the serving user cannot read bext itself");
  }
}

export function explainCommand(): Command {
  return withSourceOptions(new Command("explain").argument("<url>", "such as http://example.com/page, or just /page"))
    .description("show how a request would be handled, line by line, without any effect")
    .option("-X, --request <method>", "the method (default: GET)")
    .option("-H, --header <line>", 'a header, as "Name: value"', (line, all: string[] = []) => [...all, line])
    .option("--from <address>", "the client's IP address (default: loopback)")
    .option("--json", "print JSON")
    .action(async (url: string, dir: string | undefined, { request, header, from, json, ...flags }: ExplainFlags) => {
      const [{ explain }, { explanationAsText }] = await Promise.all([
        import("../explain/explain.ts"),
        import("../explain/text.ts"),
      ]);
      const tree = await configReader(dir, flags)();
      const found = await explain(tree, { url, method: request, headers: header, from }, () => becomeServingUser(tree));
      console.log(json ? printableJson(found) : explanationAsText(found));
      Deno.exit(0);
    });
}
