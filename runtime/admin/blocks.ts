/** Ways to search a server's directives as they are written. */
import type { Directive } from "../config/tree.ts";

/** Everything within a block, at any depth. */
export function directivesIn({ block = [] }: Directive): Directive[] {
  return block.flatMap((directive) => [directive, ...directivesIn(directive)]);
}

export function findIn({ block = [] }: Directive, ...names: string[]): Directive | undefined {
  return block.find(({ name }) => names.includes(name));
}

function takesTheRest({ name, args }: Directive): boolean {
  if (name === "bext_route") return args.every((arg) => arg.startsWith("rules="));
  return name === "location" && args.at(-1) === "/" && args[0] !== "=";
}

/** The server, then the blocks within it that take any path for which there is no other, outermost first. */
export function mainBlocksOf(server: Directive): Directive[] {
  const inner = server.block?.find(takesTheRest);
  return [server, ...inner ? mainBlocksOf(inner) : []];
}
