/** `$5$` and `$6$` hashes. The npm package for them gets passwords of 32 or 64 bytes wrong. Strings are byte strings. */
import { createHash } from "node:crypto";

const DIGITS = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const DEFAULT_ROUNDS = 5000;

/** The digest is written in groups of three bytes, taken a third of it apart and rotated by one place each time. */
function groupsOf(size: number): number[][] {
  const third = Math.floor(size / 3);
  const groups = Array.from({ length: third }, (_, index) => {
    const rotation = size === 64 ? index : 2 * index;
    return [0, 1, 2].map((place) => index + (place + rotation) % 3 * third);
  });
  return [...groups, size === 64 ? [63] : [31, 30]];
}

function encode(digest: string): string {
  let text = "";
  for (const group of groupsOf(digest.length)) {
    const bits = group.reduce((value, index) => value << 8 | digest.charCodeAt(index), 0);
    for (let digit = 0; digit <= group.length; digit++) text += DIGITS[bits >> 6 * digit & 63];
  }
  return text;
}

/** Hashes a password with the algorithm, rounds and salt of `stored`. Undefined if that is no such hash. */
export function shaCrypt(password: string, stored: string): string | undefined {
  const match = /^\$([56])\$(?:rounds=(\d{1,9})\$)?([^$]{0,16})\$/.exec(stored);
  if (!match) return undefined;
  const [setting, id, rounds = DEFAULT_ROUNDS, salt] = match;
  const hash = (text: string): string =>
    createHash(id === "5" ? "sha256" : "sha512").update(text, "latin1").digest("binary");
  const stretch = (digest: string, length: number): string => "".padEnd(length, digest);

  const alternate = hash(password + salt + password);
  let start = password + salt + stretch(alternate, password.length);
  for (let bits = password.length; bits > 0; bits >>= 1) start += bits & 1 ? alternate : password;
  let digest = hash(start);
  const passwordBytes = stretch(hash(password.repeat(password.length)), password.length);
  const saltBytes = stretch(hash(salt.repeat(16 + digest.charCodeAt(0))), salt.length);
  for (let round = 0; round < Number(rounds); round++) {
    const middle = (round % 3 ? saltBytes : "") + (round % 7 ? passwordBytes : "");
    digest = hash(round % 2 ? passwordBytes + middle + digest : digest + middle + passwordBytes);
  }
  return setting + encode(digest);
}
