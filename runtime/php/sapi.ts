/** Runs the framework on a PHP that starts afresh for each request. php/src/SapiEngine.php is the other side. */
import { Buffer } from "node:buffer";
import { encodeUtf8, joinBytes, view } from "../common/bytes.ts";
import type { PhpAnswer, PhpReport, PhpTask } from "./engine.ts";
import type { Framework } from "./framework.ts";

/** What PHP sends when a script has set no type. */
const DEFAULT_TYPE = /^text\/html; charset=[\w-]+$/;

export const SECRET_LENGTH = 36;

export function newSecret(): string {
  return crypto.randomUUID();
}

/** A client's headers all start with HTTP_, so it can set none of these. */
export function frameworkVariables({ entry, settings }: Framework, task: PhpTask, secret: string): string[] {
  const variables = { SCRIPT_FILENAME: entry, BEXT_SETTINGS: settings, BEXT_TASK: JSON.stringify(task) };
  return [...Object.entries(variables).flat().map(encodeUtf8), "BEXT_SECRET", secret];
}

/** Cuts the report out of the body. Undefined if there is none. */
export function withReport(answer: Omit<PhpAnswer, "report">, secret: string): PhpAnswer | undefined {
  const bytes = Buffer.from(answer.body.buffer, answer.body.byteOffset, answer.body.length);
  const end = bytes.lastIndexOf(secret);
  const start = end > 0 ? bytes.lastIndexOf(secret, end - 1) : -1;
  if (start < 0) return undefined;
  const report: PhpReport = JSON.parse(bytes.toString("utf8", start + SECRET_LENGTH, end));
  return {
    status: report.status ?? answer.status,
    headers: answer.headers.filter(([name, value]) => !(name === "Content-type" && DEFAULT_TYPE.test(value))),
    body: joinBytes([view(bytes, 0, start), view(bytes, end + SECRET_LENGTH)]),
    report,
  };
}
