/** Reads the admin API's tokens. No message here quotes an argument, since any of them may be a misplaced token. */
import { plainText } from "../../config/text_file.ts";
import { InvalidValue } from "../../config/tree.ts";
import type { Place } from "../../pipeline/module.ts";

export const MIN_TOKEN_LENGTH = 16;
const MAX_TOKEN_LENGTH = 512;
const MIN_DIFFERENT_CHARACTERS = 5;

export interface AdminToken {
  secret: string;
  /** Whom the log names for a change. */
  name: string;
  isReadOnly: boolean;
}

function checked(secret: string): string {
  const mend = 'make one with "openssl rand -hex 32"';
  if (secret.length < MIN_TOKEN_LENGTH || secret.length > MAX_TOKEN_LENGTH) {
    throw new InvalidValue(`an admin token needs ${MIN_TOKEN_LENGTH} to ${MAX_TOKEN_LENGTH} characters; ${mend}`);
  }
  if (/[^!-~]/.test(secret)) throw new InvalidValue(`an admin token is one word of printable ASCII; ${mend}`);
  if (new Set(secret).size < MIN_DIFFERENT_CHARACTERS) throw new InvalidValue(`this token is easy to guess; ${mend}`);
  return secret;
}

export function readToken([secret, ...words]: string[]): AdminToken {
  const token = { secret: checked(secret), name: "admin", isReadOnly: false };
  for (const word of words) {
    if (word === "read_only") token.isReadOnly = true;
    else if (/^name=[\w.@-]{1,64}$/.test(word)) token.name = word.slice("name=".length);
    else throw new InvalidValue('only "read_only" and "name=" with letters, digits and "_.@-" may follow a token');
  }
  return token;
}

export function readTokenFile([path, ...words]: string[], { load }: Place): AdminToken {
  return readToken([plainText(load.host.readFile(load.filePath(path))).trim(), ...words]);
}
