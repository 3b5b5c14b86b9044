import type { ContentfulStatusCode } from "hono/utils/http-status";

/** Becomes the answer `{ "error": message, ...facts }`. */
export class ApiError extends Error {
  constructor(readonly status: ContentfulStatusCode, message: string, readonly facts: Record<string, unknown> = {}) {
    super(message);
  }
}
