import assert from "node:assert/strict";
import { DIRECTIVE_TABLE_FILE, directiveTable } from "../scripts/directive_table.ts";

Deno.test("docs/directives.md is current", () => {
  assert.ok(Deno.readTextFileSync(DIRECTIVE_TABLE_FILE) === directiveTable(), "it is stale; run `deno task docs`");
});
