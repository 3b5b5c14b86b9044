import { decodeBase64 } from "../common/base64.ts";
import type { IncomingRequest } from "./request.ts";

export interface Credentials {
  user: string;
  password: string;
}

/** What the client sent in `Authorization: Basic`, unchecked. */
export function basicCredentials(request: IncomingRequest): Credentials | undefined {
  const encoded = /^basic +(.+)$/is.exec(request.header("authorization") ?? "")?.[1];
  const pair = decodeBase64(encoded ?? "") ?? "";
  const colon = pair.indexOf(":");
  return colon > 0 ? { user: pair.slice(0, colon), password: pair.slice(colon + 1) } : undefined;
}
