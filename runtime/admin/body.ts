import type { z } from "zod";
import { joinBytes } from "../common/bytes.ts";
import type { AdminContext } from "./context.ts";
import { ApiError } from "./errors.ts";

const MAX_BODY_BYTES = 64 * 1024;
const MAX_PROBLEMS = 10;

async function readBody({ req, env }: AdminContext, maxBytes: number): Promise<Uint8Array> {
  const refuseIfOver = (size: number): void => {
    if (size <= maxBytes) return;
    env.exchange.endsConnection = true;
    throw new ApiError(413, `the body is larger than ${maxBytes} bytes`);
  };
  refuseIfOver(env.exchange.request.contentLength);
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of req.raw.body ?? []) {
    refuseIfOver(size += piece.length);
    pieces.push(piece);
  }
  return joinBytes(pieces);
}

function parseJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch {
    throw new ApiError(400, "the body is not valid JSON in UTF-8");
  }
}

export function validated<T>(value: unknown, schema: z.ZodType<T>): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, MAX_PROBLEMS).map(({ path, message }) =>
    (path.length > 0 ? `${path.join(".")}: ` : "") + message.replace(/^Invalid input: /, "")
  );
  throw new ApiError(400, problems.join("; "));
}

/** Throws an ApiError that says what is wrong with it. */
export async function jsonBody<T>(c: AdminContext, schema: z.ZodType<T>, maxBytes = MAX_BODY_BYTES): Promise<T> {
  if (!/^application\/json\s*(;|$)/i.test(c.req.header("content-type") ?? "")) {
    throw new ApiError(415, 'send a JSON body, with "Content-Type: application/json"');
  }
  return validated(parseJson(await readBody(c, maxBytes)), schema);
}
