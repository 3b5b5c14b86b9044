import assert from "node:assert/strict";
import { jsonSchemaText } from "../runtime/config/json_schema.ts";
import { DIRECTIVE_TABLE_FILE, directiveTable } from "../scripts/directive_table.ts";

Deno.test("docs/directives.md is current", () => {
  assert.ok(Deno.readTextFileSync(DIRECTIVE_TABLE_FILE) === directiveTable(), "it is stale; run `deno task docs`");
});

Deno.test("bext.config.schema.json is current", () => {
  const committed = Deno.readTextFileSync(new URL("../bext.config.schema.json", import.meta.url));
  assert.ok(committed === jsonSchemaText(), "it is stale; run `deno task docs`");
});
