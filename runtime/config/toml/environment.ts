/** Fills `${NAME}` and `${NAME:-default}` in a parsed file's strings from the environment. */

const PLACEHOLDER = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?/g;

type Container = Record<string, unknown>;

export class Interpolation {
  /** The values that the environment gave, by the variable's name. */
  readonly values = new Map<string, string>();
  /** The dotted paths of the strings that hold one of them. */
  readonly secretKeys = new Set<string>();
  readonly problems: [key: string, cause: string][] = [];
  readonly #filled = new Map<string, [Container, string]>();

  /** Changes `document` in place. What a variable holds is never read as TOML, or filled in its turn. */
  constructor(document: Container) {
    this.#visit(document, "");
  }

  #visit(container: Container, prefix: string): void {
    for (const [name, value] of Object.entries(container)) {
      if (typeof value === "object" && value !== null) this.#visit(value as Container, `${prefix}${name}.`);
      if (typeof value !== "string" || !value.includes("${")) continue;
      container[name] = this.#fill(value, prefix + name);
      this.#filled.set(prefix + name, [container, name]);
    }
  }

  #fill(text: string, key: string): string {
    return text.replace(PLACEHOLDER, (all: string, name?: string, fallback?: string) => {
      if (all === "$${") return "${";
      if (name === undefined) return this.#refuse(key, '"${" starts no variable; write ${NAME}, or $${ for the text');
      const value = Deno.env.get(name);
      if (!value && fallback !== undefined) return fallback;
      if (!value) {
        const state = value === undefined ? "not set" : "empty";
        return this.#refuse(key, `the environment variable ${name} is ${state}; set it, or write \${${name}:-default}`);
      }
      this.values.set(name, value);
      this.secretKeys.add(key);
      return value;
    });
  }

  #refuse(key: string, cause: string): string {
    this.problems.push([key, `${key}: ${cause}`]);
    return "";
  }

  /** The environment has only text. This makes a number or a boolean of a filled string, and says if it could. */
  convert(key: string): boolean {
    const [container, name = ""] = this.#filled.get(key) ?? [];
    const text = container?.[name];
    if (!container || typeof text !== "string" || !/^(true|false|0|[1-9]\d*)$/.test(text)) return false;
    container[name] = JSON.parse(text);
    return true;
  }
}
