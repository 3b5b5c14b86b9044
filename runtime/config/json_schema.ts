/** The JSON Schema of bext.config.toml, from which editors complete and check it. */
import { z } from "zod";
import { projectSchema } from "./project_schema.ts";

/** Draft 7 is the newest that TOML editors all read. */
export function jsonSchemaText(): string {
  const schema = z.toJSONSchema(projectSchema, { target: "draft-7", io: "input" });
  return `${JSON.stringify({ title: "bext.config.toml", ...schema }, null, 2)}\n`;
}
