/** Finds the line of the configuration that is behind a handler. */
import { decodeUtf8 } from "../common/bytes.ts";
import type { Directive } from "../config/tree.ts";
import { staticFiles } from "../modules/static/mod.ts";
import type { AnyModule } from "../pipeline/module.ts";
import type { Scope } from "../pipeline/scope.ts";
import type { Source } from "./explanation.ts";

export function sourceOf({ name, args, file, line }: Directive): Source {
  const words = args.map((arg) => /[\s;]|^$/.test(arg) ? `"${arg}"` : arg);
  return { directive: decodeUtf8([name, ...words].join(" ")), file, line };
}

function nearest(scope: Scope | undefined, isWanted: (name: string) => boolean): Directive | undefined {
  return scope && (scope.directive.block?.find(({ name }) => isWanted(name)) ?? nearest(scope.parent, isWanted));
}

/** The directive that turns the module on, as far as its name tells, or else the nearest one of the module. */
export function directiveBehind(module: AnyModule, scope: Scope): Directive {
  const names = module === staticFiles ? ["root", "alias"] : Object.keys(module.directives);
  const switches = names.filter((name) =>
    name.endsWith("_pass") || name === module.name.replaceAll(" ", "_") || name === "dav_methods"
  );
  return nearest(scope, (name) => switches.includes(name)) ?? nearest(scope, (name) => names.includes(name)) ??
    { name: module.name, args: [], file: scope.load.tree.file, line: 0 };
}
