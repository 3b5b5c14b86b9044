import { endOfLua, holdsLua } from "./lua_block.ts";
import { ConfigError, type Directive } from "./tree.ts";

export const MAX_NESTING = 100;

const ESCAPES: Record<string, string> = { '"': '"', "'": "'", "\\": "\\", t: "\t", r: "\r", n: "\n" };

type Token = { kind: "word"; text: string; line: number } | { kind: ";" | "{" | "}" | "end"; line: number };

function isSpace(char: string): boolean {
  return char === " " || char === "\n" || char === "\t" || char === "\r";
}

class Lexer {
  #at = 0;
  #line = 1;

  constructor(readonly text: string, readonly file: string) {}

  fail(line: number, cause: string): never {
    throw ConfigError.at({ file: this.file, line }, cause);
  }

  next(): Token {
    this.#skipBlanks();
    const line = this.#line;
    const char = this.text[this.#at];
    if (char === undefined) return { kind: "end", line };
    if (char === ";" || char === "{" || char === "}") {
      this.#at++;
      return { kind: char, line };
    }
    const raw = char === '"' || char === "'" ? this.#quotedWord(char) : this.#bareWord();
    // Other backslashes stay, since regular expressions need them.
    return { kind: "word", line, text: raw.replace(/\\([^])/g, (both, second) => ESCAPES[second] ?? both) };
  }

  /** Lua has a syntax of its own. It is passed over, so that its directive can be refused by name. False if it never ends. */
  skipLua(): boolean {
    const end = endOfLua(this.text, this.#at);
    while (this.#at < end) this.#step();
    return end >= 0;
  }

  #step(): string {
    const char = this.text[this.#at++];
    if (char === "\n") this.#line++;
    return char;
  }

  #skipBlanks(): void {
    for (let inComment = false; this.#at < this.text.length; this.#step()) {
      const char = this.text[this.#at];
      if (inComment) inComment = char !== "\n";
      else if (char === "#") inComment = true;
      else if (!isSpace(char)) return;
    }
  }

  #quotedWord(quote: string): string {
    const line = this.#line;
    const start = ++this.#at;
    for (let char; (char = this.#step()) !== quote;) {
      if (char === undefined) this.fail(line, `the string that starts here is never closed; add the missing ${quote}`);
      if (char === "\\") this.#step();
    }
    const after = this.text[this.#at];
    if (after !== undefined && !isSpace(after) && !";{)".includes(after)) {
      this.fail(this.#line, `unexpected "${after}" after the string that starts on line ${line}; check its quotes`);
    }
    return this.text.slice(start, this.#at - 1);
  }

  /** Quotes, `#` and `}` are plain letters inside a word, and so is the brace of `${name}`. */
  #bareWord(): string {
    const start = this.#at;
    while (this.#at < this.text.length) {
      const char = this.text[this.#at];
      if (isSpace(char) || char === ";" || char === "{") break;
      this.#step();
      if (char === "\\" || (char === "$" && this.text[this.#at] === "{")) this.#step();
    }
    return this.text.slice(start, this.#at);
  }
}

function parseBlock(lexer: Lexer, depth: number, opener?: Directive): Directive[] {
  const directives: Directive[] = [];
  for (;;) {
    const first = lexer.next();
    if (first.kind === (opener ? "}" : "end")) return directives;
    if (first.kind === "end" && opener) {
      lexer.fail(opener.line, `unexpected end of file: the "${opener.name}" block is never closed; add a "}"`);
    }
    if (first.kind !== "word") lexer.fail(first.line, `unexpected "${first.kind}"; remove it`);

    const directive: Directive = { name: first.text, args: [], file: lexer.file, line: first.line };
    let token = lexer.next();
    for (; token.kind === "word"; token = lexer.next()) directive.args.push(token.text);
    if (token.kind === "{" && holdsLua(directive.name)) {
      if (!lexer.skipLua()) lexer.fail(first.line, `"${first.text}" is not supported: bext does not have Lua`);
    } else if (token.kind === "{") {
      if (depth >= MAX_NESTING) lexer.fail(token.line, `blocks are nested more than ${MAX_NESTING} deep`);
      directive.block = parseBlock(lexer, depth + 1, directive);
    } else if (token.kind !== ";") {
      const found = token.kind === "end" ? "end of file" : '"}"';
      lexer.fail(first.line, `unexpected ${found}: "${directive.name}" is not ended; add a ";"`);
    }
    directives.push(directive);
  }
}

/** Parses one file's text, a byte string. `include` is left as it stands. */
export function parseNginx(text: string, file: string): Directive[] {
  return parseBlock(new Lexer(text, file), 0);
}
