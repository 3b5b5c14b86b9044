/** The TOML parser keeps no positions, so the keys of a text that it has accepted are found again here. */

const STRING = String.raw`"""(?:\\[^]|[^\\])*?"{3,5}|'''[^]*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'`;
const TOKEN = new RegExp(String.raw`\s+|#.*|${STRING}|[[\]{}=,.]|[^\s#"'[\]{}=,.]+`, "g");

interface Token {
  text: string;
  line: number;
}

function tokensOf(source: string): Token[] {
  const tokens: Token[] = [];
  let line = 1;
  for (const [text] of source.matchAll(TOKEN)) {
    if (!/^[\s#]/.test(text)) tokens.push({ text, line });
    line += text.split("\n").length - 1;
  }
  return tokens;
}

class KeyFinder {
  readonly lines = new Map<string, number>();
  /** How many tables each `[[array]]` has so far. */
  readonly #counts = new Map<string, number>();
  #at = 0;

  constructor(readonly tokens: readonly Token[]) {
    for (let table: string[] = []; this.#at < tokens.length;) {
      if (this.#take("[")) table = this.#header();
      else this.#pair(table);
    }
  }

  #take(text: string): boolean {
    const isNext = this.tokens[this.#at]?.text === text;
    if (isNext) this.#at++;
    return isNext;
  }

  /** A table that is only implied has the line where it first comes up. */
  #note(path: readonly string[], line: number): void {
    for (let length = path.length; length > 0; length--) {
      const key = path.slice(0, length).join(".");
      if (!this.lines.has(key)) this.lines.set(key, line);
    }
  }

  #key(): string[] {
    const names = [this.tokens[this.#at++].text.replace(/^["'](.*).$/, "$1")];
    return this.#take(".") ? [...names, ...this.#key()] : names;
  }

  #header(): string[] {
    const { line } = this.tokens[this.#at];
    const isArray = this.#take("[");
    const names = this.#key();
    this.#at += isArray ? 2 : 1;
    const path: string[] = [];
    names.forEach((name, index) => {
      path.push(name);
      const key = path.join(".");
      if (isArray && index === names.length - 1) this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
      const count = this.#counts.get(key);
      if (count) path.push(String(count - 1));
    });
    this.#note(path, line);
    return path;
  }

  #pair(table: readonly string[]): void {
    const { line } = this.tokens[this.#at];
    const path = [...table, ...this.#key()];
    this.#note(path, line);
    this.#take("=");
    this.#value(path);
  }

  #value(path: readonly string[]): void {
    if (this.#take("{")) {
      for (; !this.#take("}"); this.#take(",")) this.#pair(path);
    } else if (this.#take("[")) {
      for (let index = 0; !this.#take("]"); this.#take(",")) {
        const item = [...path, String(index++)];
        this.#note(item, this.tokens[this.#at].line);
        this.#value(item);
      }
    } else this.#skipScalar();
  }

  /** A float or a date is several tokens, all on one line. */
  #skipScalar(): void {
    const { line } = this.tokens[this.#at++];
    while (this.tokens[this.#at]?.line === line && !/^[,\]}]$/.test(this.tokens[this.#at].text)) this.#at++;
  }
}

/** By dotted path, in which an array's items have their index: `sites.1.routes.0.path`. */
export function linesOfKeys(source: string): Map<string, number> {
  return new KeyFinder(tokensOf(source)).lines;
}
