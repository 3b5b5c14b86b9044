import assert from "node:assert/strict";
import { PHP, test, WORDPRESS } from "../support/packages.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";

test("rewritten copies of WordPress's files still parse, with the same lines", ["php-cli", "wordpress"], async () => {
  await using sandbox = new Sandbox({
    "rewrite.php": `<?php require '${ROOT}/php/bext.php';
      $rewritten = 0;
      foreach (glob('${WORDPRESS}/{,wp-admin/,wp-includes/class-wp-t}*.php', GLOB_BRACE) as $file) {
        $source = file_get_contents($file);
        $rewriter = new Bext\\Worker\\Rewriter($source, $file);
        $rewritten += (int) $rewriter->isNeeded;
        foreach ([$rewriter->code(false), $rewriter->code(true)] as $code) {
          PhpToken::tokenize($code, TOKEN_PARSE);
          if (substr_count($code, "\\n") !== substr_count($source, "\\n")) echo "$file has other lines\\n";
        }
      }
      echo $rewritten;`,
  });
  const { output } = await sandbox.run(PHP, ["rewrite.php"]);
  assert.ok(Number(output) > 50, output);
});
