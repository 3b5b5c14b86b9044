/** A comment, a string or a brace. The long forms of the first two come in levels, such as `[==[` and `]==]`. */
const TOKEN = /(?:--)?\[(=*)\[[^]*?(?:\]\1\]|$)|--.*|"(?:\\[^]|[^"\\\n])*"?|'(?:\\[^]|[^'\\\n])*'?|[{}]/g;

export function holdsLua(directive: string): boolean {
  return directive.endsWith("_by_lua_block");
}

/** The index after the brace that closes the Lua at `start`, or -1 if none does. */
export function endOfLua(text: string, start: number): number {
  let depth = 1;
  TOKEN.lastIndex = start;
  for (let token; (token = TOKEN.exec(text));) {
    if (token[0] === "{") depth++;
    else if (token[0] === "}" && --depth === 0) return TOKEN.lastIndex;
  }
  return -1;
}
