/** Makes docs/directives.md from the modules' own declarations. */
import { registry } from "../runtime/modules/mod.ts";
import type { AnyModule, DirectiveSpec } from "../runtime/pipeline/module.ts";

export const DIRECTIVE_TABLE_FILE = new URL("../docs/directives.md", import.meta.url);

const INTRODUCTION = `# Directives and variables

Generated from the modules by \`deno task docs\`. A directive with no note works as in nginx. One that is not listed is
refused, with file and line. \`include\` works in every block. The \`bext_*\` directives are described in
[configuration](configuration.md).
`;

function code(text: string): string {
  return `\`${text.replaceAll("|", "\\|")}\``;
}

function rowOf([name, spec]: [string, DirectiveSpec]): string {
  const note = spec.approximated
    ? `Approximated. ${spec.approximated}`
    : spec.noEffect
    ? `No effect. ${spec.noEffect}`
    : "";
  return `| ${code(name)} | ${spec.contexts.join(", ")} | ${spec.default ? code(spec.default) : ""} | ${note} |`;
}

function sectionOf({ name, directives, variables = {}, variableFamilies = {} }: AnyModule): string {
  const rows = Object.entries(directives).map(rowOf);
  const names = [...Object.keys(variables), ...Object.keys(variableFamilies).map((prefix) => `${prefix}*`)];
  return [
    `## ${name}`,
    rows.length > 0 && ["| Directive | Where | Default | Note |", "| --- | --- | --- | --- |", ...rows].join("\n"),
    names.length > 0 && `Variables: ${names.map((variable) => code(`$${variable}`)).join(", ")}.`,
  ].filter(Boolean).join("\n\n") + "\n";
}

export function directiveTable(): string {
  return [INTRODUCTION, ...registry.modules.map(sectionOf)].join("\n");
}
