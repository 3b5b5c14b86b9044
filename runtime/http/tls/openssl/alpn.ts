/** The library asks, in the middle of a handshake, which of the client's protocols to speak. */
import { toByteString } from "../../../common/bytes.ts";
import { keptForThread } from "../../../common/native_memory.ts";
import { bytesAt } from "./library.ts";

const [AGREED, NONE_IN_COMMON] = [0, 2];
const CALLBACK = { parameters: ["pointer", "pointer", "pointer", "pointer", "u32", "pointer"], result: "i32" } as const;

let callback: Deno.UnsafeCallback<typeof CALLBACK> | undefined;
let preferred: readonly string[] = [];

/** Holds for the handshake that the library is about to work on. */
export function prefer(protocols: readonly string[]): void {
  preferred = protocols;
}

/** Where each name starts in a list of names that each follow their length. */
function offsetsIn(list: string): Map<string, number> {
  const offsets = new Map<string, number>();
  for (let at = 0; at < list.length; at += 1 + list.charCodeAt(at)) {
    offsets.set(list.slice(at + 1, at + 1 + list.charCodeAt(at)), at + 1);
  }
  return offsets;
}

export function alpnCallback(): Deno.UnsafeCallback<typeof CALLBACK>["pointer"] {
  callback ??= keptForThread(
    new Deno.UnsafeCallback(CALLBACK, (_, name, length, list, listLength) => {
      const offsets = offsetsIn(toByteString(bytesAt(list, listLength)));
      const chosen = preferred.find((protocol) => offsets.has(protocol));
      if (!chosen || !name || !length) return NONE_IN_COMMON;
      const start = Deno.UnsafePointer.value(list) + BigInt(offsets.get(chosen) ?? 0);
      new BigUint64Array(Deno.UnsafePointerView.getArrayBuffer(name, 8))[0] = start;
      new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(length, 1))[0] = chosen.length;
      return AGREED;
    }),
  );
  return callback.pointer;
}
