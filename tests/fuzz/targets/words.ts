/** bext and nginx read the same word from nginx.conf. nginx tells which, by naming it as an unknown directive. */
import assert from "node:assert/strict";
import { fromByteString, toByteString } from "../../../runtime/common/bytes.ts";
import { parseNginx } from "../../../runtime/config/nginx_parser.ts";
import { ConfigError } from "../../../runtime/config/tree.ts";
import { NGINX } from "../../support/packages.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { CONFIG_TOKENS, word } from "../config_grammar.ts";
import { orRefused, REFUSED } from "../target.ts";
import { mutated, seq } from "../text.ts";

export const words = {
  needs: ["nginx"],
  runs: 40,
  reaches: ["read by both"],
  input: seq(mutated(word, CONFIG_TOKENS).filter((text) => !text.includes("\0")), " z;"),
  start: (stack) => stack.use(new Sandbox()),
  async check(text, sandbox) {
    sandbox.write({ "nginx.conf": fromByteString(text) });
    const args = ["-t", "-p", sandbox.dir, "-c", sandbox.path("nginx.conf"), "-e", "stderr"];
    const { stderr } = await new Deno.Command(NGINX, { args }).output();
    const theirs = /unknown directive "([^]*?)" in \//.exec(toByteString(stderr))?.[1];
    const ours = orRefused(ConfigError, () => parseNginx(text, "f"));
    if (ours === REFUSED) return REFUSED;
    assert.equal(ours[0]?.name, theirs);
    return "read by both";
  },
};
