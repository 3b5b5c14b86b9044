import { type Directive, InvalidValue } from "../config/tree.ts";
import type { Load } from "./load.ts";
import type { AnyModule, Context, DirectiveSpec, Module, Settings } from "./module.ts";

type Values = Record<string, unknown>;

export function settingKey(name: string, spec: DirectiveSpec): string {
  return spec.collect ?? spec.sets ?? name;
}

/** For a list to which each block adds, instead of replacing what it inherits. The outermost block's items are first. */
export function accumulated<T>(scope: Scope | undefined, listOf: (scope: Scope) => readonly T[] | undefined): T[] {
  const list = scope && listOf(scope);
  if (!scope || !list) return [];
  const outer = accumulated(scope.parent, listOf);
  return scope.parent && listOf(scope.parent) === list ? outer : [...outer, ...list];
}

/** One block of the configuration, and the values that hold in it. */
export class Scope {
  readonly #own = new Map<AnyModule, Values>();
  /** By the module's index. With thousands of blocks, a Map each would be most of the memory. */
  readonly #resolved: (Values | undefined)[];
  /** Stands in for `#own` in a block that `narrowed` made. */
  #borrow: ((module: AnyModule) => Values | undefined) | undefined;

  constructor(
    readonly load: Load,
    readonly context: Context,
    /** The directive that opened the block. */
    readonly directive: Directive,
    readonly parent?: Scope,
  ) {
    this.#resolved = new Array(load.registry.modules.length);
  }

  /** The first directive of this name that stands in the block itself. */
  find(name: string): Directive | undefined {
    return this.directive.block?.find((directive) => directive.name === name);
  }

  /** The same block without some of its directives, for inner blocks that must not inherit them. */
  narrowed(isKept: (name: string, spec: DirectiveSpec) => boolean): Scope {
    const view = new Scope(this.load, this.context, this.directive, this.parent);
    view.#borrow = (module) => {
      const own = this.#own.get(module);
      if (!own) return undefined;
      const kept = { ...own };
      for (const [name, spec] of Object.entries(module.directives)) {
        if (!isKept(name, spec)) delete kept[settingKey(name, spec)];
      }
      return kept;
    };
    return view;
  }

  store(module: AnyModule, name: string, value: unknown): void {
    const spec = module.directives[name];
    const key = settingKey(name, spec);
    const own = this.#own.get(module) ?? {};
    this.#own.set(module, own);
    if (spec.collect) ((own[key] ??= []) as unknown[]).push(value);
    else if (!(key in own)) own[key] = value;
    else {
      const first = this.directive.block?.find((other) =>
        Object.hasOwn(module.directives, other.name) && settingKey(other.name, module.directives[other.name]) === key
      );
      const where = first ? ` of "${first.name}" on line ${first.line}` : "";
      throw new InvalidValue(`"${name}" is a duplicate${where}; keep one of them`);
    }
  }

  /** Call this only once the whole configuration is read: an outer block may set a value further down. */
  settings<D>(module: Module<D>): Settings<D>;
  settings(module: AnyModule): never;
  settings(module: AnyModule): unknown {
    const index = this.load.registry.indexOf(module);
    return index === undefined ? this.load.defaultsOf(module) : this.#values(module, index);
  }

  #ownOf(module: AnyModule): Values | undefined {
    return this.#borrow ? this.#borrow(module) : this.#own.get(module);
  }

  #values(module: AnyModule, index: number): Values {
    return this.#resolved[index] ??= this.#resolve(module, index);
  }

  /** A block that changes nothing shares its parent's object, so that what is built from it can be shared too. */
  #resolve(module: AnyModule, index: number): Values {
    const { parent } = this;
    const own = this.#ownOf(module);
    if (parent && !own && !parent.#ownOf(module)) return parent.#values(module, index);
    const defaults = this.load.defaultsOf(module);
    let values = parent ? parent.#values(module, index) : defaults;
    for (const [key, inherit] of this.load.registry.localKeysOf(module)) {
      const passesDown = inherit === "into if" && (this.context === "location if" || this.context === "limit_except");
      if (!passesDown && values[key] !== defaults[key]) values = { ...values, [key]: defaults[key] };
    }
    return own ? { ...values, ...own } : values;
  }
}
