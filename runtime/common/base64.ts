import { Buffer } from "node:buffer";

const ALPHABETS = { base64: /^[A-Za-z\d+/]*$/, base64url: /^[\w-]*$/ };

/** Decodes to a byte string as nginx does: the first "=" ends the text, and a stray character makes it undefined. */
export function decodeBase64(text: string, alphabet: keyof typeof ALPHABETS = "base64"): string | undefined {
  const [digits] = text.split("=", 1);
  if (digits.length % 4 === 1 || !ALPHABETS[alphabet].test(digits)) return undefined;
  return Buffer.from(digits, alphabet).toString("latin1");
}
