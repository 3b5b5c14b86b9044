/** The syntax of nginx.conf, with no regard for what its directives mean. */
import { fc } from "../support/property.ts";
import { any, seq, some, words } from "./text.ts";

export const CONFIG_TOKENS = [..."\"'\\{};#$ \n\r)[=", "${", "--", "[[", "\xef\xbb\xbf"];

const gap = any(" ", " ", "\t", "\n", "\r\n", " # a; {\n");
export const word = any(
  some(words(String.raw`a b a#b a"b a'b a} \" \' \\ \n \; \{ ( ) \. é`.replace("é", "\xe9")), 3, 1),
  seq('"', some(any("a", " ", ";", "{", "}", "#", "'", '\\"', "\\\\", "\\t", "\n"), 4), '"'),
  seq("'", some(any("a", " ", ";", '"', "\\'", "\\r"), 4), "'"),
);
const lua = seq("content_by_lua_block {", some(any("{}", '"}"', "'\\''", "[=[ } ]=]", "-- }\n", "--[[ } ]]"), 3), "}");

export const { configText } = fc.letrec((tie) => ({
  configText: some(seq(tie("directive"), gap), 3),
  directive: fc.oneof(
    { maxDepth: 3 },
    seq("a", some(seq(gap, word), 3), ";"),
    seq("b", some(seq(gap, word), 1), " {", tie("configText"), "}"),
    lua,
  ),
}));
