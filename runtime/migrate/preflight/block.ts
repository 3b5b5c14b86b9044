/** A block as it is written, with what it inherits. Unlike a Scope, it also holds what bext refuses. */
import type { Directive } from "../../config/tree.ts";

const INNER_BLOCKS = new Set(["location", "if", "limit_except"]);

export class Block {
  readonly #byName: Map<string, Directive[]>;

  constructor(readonly directive: Directive, readonly parent?: Block) {
    this.#byName = Map.groupBy(directive.block ?? [], ({ name }) => name);
  }

  /** In the order of `names`. A directive without its arguments is left out, since the load refuses it. */
  own(...names: string[]): Directive[] {
    return names.flatMap((name) => this.#byName.get(name) ?? []).filter(({ args }) => args.length > 0);
  }

  /** Those of the nearest block that has any. */
  inForce(...names: string[]): Directive[] {
    const own = this.own(...names);
    return own.length > 0 ? own : this.parent?.inForce(...names) ?? [];
  }

  /** This block, and all within it. */
  all(): Block[] {
    const inner = this.directive.block?.filter(({ name, block }) => block && INNER_BLOCKS.has(name)) ?? [];
    return [this, ...inner.flatMap((directive) => new Block(directive, this).all())];
  }

  /** Undefined unless it is a location. */
  get selector(): { modifier: string; text: string } | undefined {
    const { name, args } = this.directive;
    if (name !== "location") return undefined;
    const [modifier, text] = args.length === 2 ? args : /^(=|\^~|~\*?|)([^]*)$/.exec(args[0] ?? "")?.slice(1) ?? [];
    return { modifier, text };
  }

  /** The path, if it is a prefix location. */
  get prefix(): string | undefined {
    const { modifier, text } = this.selector ?? {};
    return (modifier === "" || modifier === "^~") && text?.[0] === "/" ? text : undefined;
  }

  /** This block or the nearest around it that is a location. */
  get location(): Block | undefined {
    return this.selector ? this : this.parent?.location;
  }

  get pass(): Directive | undefined {
    return this.own("fastcgi_pass", "proxy_pass", "uwsgi_pass", "scgi_pass", "grpc_pass", "memcached_pass")[0];
  }

  get isInternal(): boolean {
    return this.#byName.has("internal") || (this.parent?.isInternal ?? false);
  }

  /** The rules in force that keep strangers out. */
  get guards(): Directive[] {
    const switches = [...this.inForce("auth_basic"), ...this.inForce("auth_request")];
    const last = this.inForce("allow", "deny").filter(({ args }) => args[0] === "all");
    const denial = last.some(({ name }) => name === "allow") ? [] : last;
    return [...denial, ...switches.filter(({ args }) => args[0] !== "off")];
  }
}
