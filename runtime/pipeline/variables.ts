import { didYouMean } from "../common/suggest.ts";
import { InvalidValue, type Position } from "../config/tree.ts";
import type { Exchange } from "./exchange.ts";
import type { Load } from "./load.ts";
import type { AnyModule, Getter } from "./module.ts";

export type Setter = (exchange: Exchange, value: string) => void;

/** A use of a variable. `get` is bound once the whole configuration is read, since it may be declared further down. */
export interface VariableReference {
  get: Getter;
}

export class VariableTable {
  readonly #builtIn = new Map<string, Getter>();
  readonly #changeable = new Set<string>();
  readonly #setters = new Map<string, Setter>();
  readonly #families: [prefix: string, (rest: string) => Getter][] = [];
  readonly #computed = new Map<string, Getter>();
  readonly #assigned = new Set<string>();
  readonly #references = new Map<string, VariableReference & { firstUse: Position }>();

  constructor(modules: readonly AnyModule[]) {
    for (const module of modules) {
      for (const [name, get] of Object.entries(module.variables ?? {})) {
        const withSettings: Getter = (exchange) => get(exchange, exchange.location.scope.settings(module));
        this.#builtIn.set(name, get.length > 1 ? withSettings : get as Getter);
      }
      for (const [name, set] of Object.entries(module.setters ?? {})) this.#setters.set(name, set);
      for (const name of module.changeable ?? []) this.#changeable.add(name);
      this.#families.push(...Object.entries(module.variableFamilies ?? {}));
    }
  }

  /** Makes `name` a variable that requests can assign to, and returns the way to do so. */
  declare(name: string): Setter {
    const key = name.toLowerCase();
    const setter = this.#setters.get(key);
    if (setter) return setter;
    if (this.#builtIn.has(key) && !this.#changeable.has(key)) {
      throw new InvalidValue(`"$${name}" is built in and cannot be changed; pick another name`);
    }
    this.#assigned.add(key);
    return (exchange, value) => exchange.assign(key, value);
  }

  /** Declares a variable that `get` works out whenever nothing has been assigned to it. */
  compute(name: string, get: Getter): Setter {
    this.#computed.set(name.toLowerCase(), get);
    return this.declare(name);
  }

  reference(name: string, position: Position): VariableReference {
    const key = name.toLowerCase();
    const reference = this.#references.get(key) ?? { get: () => undefined, firstUse: position };
    this.#references.set(key, reference);
    return reference;
  }

  isReferenced(name: string): boolean {
    return this.#references.has(name);
  }

  bindReferences(load: Load): void {
    for (const [name, reference] of this.#references) {
      const get = this.find(name);
      const feature = get ? undefined : load.registry.missingFeature(`$${name}`);
      if (get) reference.get = get;
      else if (feature) load.complain(reference.firstUse, `"$${name}" is not supported: bext does not have ${feature}`);
      else {
        const known = [...this.#builtIn.keys(), ...this.#assigned].map((other) => `$${other}`);
        load.complain(reference.firstUse, `unknown variable "$${name}"${didYouMean(`$${name}`, known)}`);
      }
    }
  }

  /** By lower-case name. Call it only once the whole configuration is read. */
  find(name: string): Getter | undefined {
    const family = this.#families.find(([prefix]) => name.startsWith(prefix));
    const get = this.#computed.get(name) ?? this.#builtIn.get(name) ?? family?.[1](name.slice(family[0].length));
    if (!this.#assigned.has(name)) return get;
    return (exchange) => exchange.assigned?.get(name) ?? get?.(exchange);
  }
}
