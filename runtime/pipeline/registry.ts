import { didYouMean } from "../common/suggest.ts";
import { type Directive, InvalidValue } from "../config/tree.ts";
import type { AnyModule, Context, DirectiveSpec } from "./module.ts";
import { settingKey } from "./scope.ts";

type LocalKey = [key: string, inherit: DirectiveSpec["inherit"]];

function countInWords(min: number, max: number): string {
  if (max === 0) return "no arguments";
  const range = min === max ? `${min}` : max === Infinity ? `at least ${min}` : `${min} to ${max}`;
  return `${range} argument${(max === Infinity ? min : max) === 1 ? "" : "s"}`;
}

/** Knows every module's directives, and checks a directive's place and shape against them. */
export class Registry {
  readonly #owners = new Map<string, AnyModule[]>();
  readonly #indexes = new Map<AnyModule, number>();
  readonly #localKeys = new Map<AnyModule, LocalKey[]>();

  /** `missingFeature` names the nginx feature that a directive belongs to, if it is one that bext lacks. */
  constructor(readonly modules: readonly AnyModule[], readonly missingFeature: (name: string) => string | undefined) {
    for (const module of modules) {
      this.#indexes.set(module, this.#indexes.size);
      const specs = Object.entries(module.directives);
      for (const [name] of specs) this.#owners.set(name, [...this.#owners.get(name) ?? [], module]);
      const local = specs.filter(([, spec]) => spec.inherit);
      this.#localKeys.set(module, local.map(([name, spec]) => [settingKey(name, spec), spec.inherit]));
    }
  }

  /** Undefined for a module that the configuration does not use. */
  indexOf(module: AnyModule): number | undefined {
    return this.#indexes.get(module);
  }

  /** The module's settings that are not inherited everywhere. */
  localKeysOf(module: AnyModule): LocalKey[] {
    return this.#localKeys.get(module) ?? [];
  }

  /** The module that takes this directive here. Throws InvalidValue if none does. */
  ownerOf(directive: Directive, context: Context): AnyModule {
    const { name } = directive;
    const owners = this.#owners.get(name) ?? this.#refuseUnknown(name);
    const owner = owners.find((module) => module.directives[name].contexts.includes(context));
    if (!owner) {
      const allowed = owners.flatMap((module) => module.directives[name].contexts);
      throw new InvalidValue(`"${name}" is not allowed in ${context}; move it into ${allowed.join(" or ")}`);
    }
    this.#checkShape(directive, owner.directives[name]);
    return owner;
  }

  #refuseUnknown(name: string): never {
    const feature = this.missingFeature(name);
    if (feature) throw new InvalidValue(`"${name}" is not supported: bext does not have ${feature}`);
    if (/[^\x20-\x7e]/.test(name)) {
      throw new InvalidValue(
        `unknown directive "${name}", with a character outside ASCII (a no-break space?); retype it`,
      );
    }
    throw new InvalidValue(`unknown directive "${name}"${didYouMean(name, this.#owners.keys())}`);
  }

  #checkShape({ name, args, block }: Directive, { args: { min, max, hasBlock } }: DirectiveSpec): void {
    if (hasBlock && !block) throw new InvalidValue(`"${name}" needs a block; add { and }`);
    if (block && !hasBlock) throw new InvalidValue(`"${name}" takes no block; is a ";" missing?`);
    if (args.length >= min && args.length <= max) return;
    const runOn = args.length > max && args.slice(min).find((arg) => this.#owners.has(arg));
    const hint = runOn ? `; is a ";" missing before "${runOn}"?` : "";
    throw new InvalidValue(`"${name}" takes ${countInWords(min, max)}, not ${args.length}${hint}`);
  }
}
