/** The JSON Schema of bext.config.toml, from which editors complete and check it. */
import { z } from "zod";
import { projectSchema } from "./project_schema.ts";

type Schema = z.core.JSONSchema.BaseSchema;

const FROM_ENVIRONMENT: Schema = { type: "string", pattern: String.raw`\$\{[A-Za-z_]` };

function isSchema(value: unknown): value is Schema {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function refusesSomeText({ type, pattern, format, minLength = 0, enum: choices }: Schema): boolean {
  if (type === "string") return Boolean(pattern ?? format ?? choices) || minLength > 1;
  return type === "number" || type === "integer" || type === "boolean";
}

/** Applies `change` to the schemas directly inside another. Those of a table's keys come with their names. */
function mapInner(schema: Schema, change: (inner: Schema, key?: string) => Schema): Schema {
  const result = { ...schema };
  const apply = <T>(value: T, key?: string): T | Schema => isSchema(value) ? change(value, key) : value;
  result.properties &&= Object.fromEntries(Object.entries(result.properties).map(([key, it]) => [key, apply(it, key)]));
  for (const key of ["items", "additionalProperties"] as const) {
    if (isSchema(schema[key])) result[key] = change(schema[key]);
  }
  for (const key of ["anyOf", "oneOf"] as const) result[key] &&= result[key].map((choice) => apply(choice));
  return result;
}

/** bext checks a value after it has filled in `${NAME}`, and an editor sees it before. */
function allowingEnvironment(schema: Schema): Schema {
  const { description, ...rest } = schema;
  if (!refusesSomeText(schema)) return mapInner(schema, allowingEnvironment);
  return { description, anyOf: [rest, { $ref: "#/definitions/environment" }] };
}

/** Sites and routes have most keys in common. Such a key is written out once, in `definitions`. */
function withoutRepeats(schema: Schema, definitions: Record<string, Schema>): Schema {
  const counts = new Map<string, number>();
  const count = (inner: Schema): Schema => {
    const text = JSON.stringify(inner);
    counts.set(text, (counts.get(text) ?? 0) + 1);
    return counts.get(text) === 1 ? mapInner(inner, count) : inner;
  };
  const names = new Map<string, string>();
  const share = (inner: Schema, key?: string): Schema => {
    const text = JSON.stringify(inner);
    if (key === undefined || counts.get(text) === 1) return mapInner(inner, share);
    if (!names.has(text)) {
      const name = key === "environment" || names.values().some((other) => other === key)
        ? `${key}_${names.size}`
        : key;
      names.set(text, name);
      definitions[name] = mapInner(inner, share);
    }
    return { $ref: `#/definitions/${names.get(text)}` };
  };
  count(schema);
  return share(schema);
}

/** Draft 7 is the newest that all TOML editors read. */
export function jsonSchemaText(): string {
  const exact = z.toJSONSchema(projectSchema, { target: "draft-7", io: "input" });
  const definitions = { ...exact.definitions as object | undefined, environment: FROM_ENVIRONMENT };
  const schema = withoutRepeats(allowingEnvironment(exact), definitions);
  return `${JSON.stringify({ title: "bext.config.toml", ...schema, definitions }, null, 2)}\n`;
}
