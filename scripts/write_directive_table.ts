import { DIRECTIVE_TABLE_FILE, directiveTable } from "./directive_table.ts";

Deno.writeTextFileSync(DIRECTIVE_TABLE_FILE, directiveTable());
