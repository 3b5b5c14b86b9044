/** Reads a key without showing it. */
import { decodeUtf8, joinBytes } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { plainText } from "../config/text_file.ts";

const MAX_INPUT_BYTES = 32 * 1024;
const [INTERRUPT, END_OF_INPUT, CLEAR_LINE] = ["\x03", "\x04", "\x15"];

function say(text: string): void {
  Deno.stderr.writeSync(new TextEncoder().encode(text));
}

async function readTyped(): Promise<string> {
  const byte = new Uint8Array(1);
  let typed = "";
  while (await Deno.stdin.read(byte) !== null) {
    const char = String.fromCharCode(byte[0]);
    if (char === INTERRUPT) throw new UserError("cancelled; nothing was stored");
    if (["\r", "\n", END_OF_INPUT].includes(char)) break;
    if (char === CLEAR_LINE) typed = "";
    else typed = char === "\x7f" || char === "\b" ? typed.slice(0, -1) : typed + char;
  }
  return typed;
}

async function readPiped(): Promise<string> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of Deno.stdin.readable) {
    if ((size += piece.length) > MAX_INPUT_BYTES) throw new UserError("standard input is too long to be a key");
    pieces.push(piece);
  }
  const text = decodeUtf8(plainText(joinBytes(pieces)));
  if (text.trim() !== "") return text;
  throw new UserError("no key was given; type it at a terminal, pipe it in, or set BEXT_CLOUD_API_KEY");
}

export async function readKey(prompt: string): Promise<string> {
  if (!Deno.stdin.isTerminal()) return await readPiped();
  Deno.stdin.setRaw(true);
  try {
    say(prompt);
    return await readTyped();
  } finally {
    Deno.stdin.setRaw(false);
    say("\n");
  }
}
