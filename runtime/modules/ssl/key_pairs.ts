/** Where a certificate and its key come from: files that are followed as they change, or variables. */
import { LRUCache } from "lru-cache";
import { encodeUtf8 } from "../../common/bytes.ts";
import { messageOf, systemCause } from "../../common/errors.ts";
import { plainText } from "../../config/text_file.ts";
import { InvalidValue } from "../../config/tree.ts";
import { KeyPair } from "../../http/tls/key_pair.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { isChecked, type SharedContext } from "./contexts.ts";
import type { KeyFile, NamedFile } from "./directives.ts";
import { passwordsOf, pathOf } from "./files.ts";

const INLINE = "data:";
const MAX_REMEMBERED = 1000;
const CLIMB = /(^|\/)\.\.(\/|$)/;

/** Calls `exchange` only if it has variables. Undefined if they name nothing. Rejects or throws with the cause. */
export type KeyPairSource = (exchange: () => Exchange) => KeyPair | Promise<KeyPair | undefined>;

export function isFixed({ name, template }: KeyFile): boolean {
  return template.isConstant && !name.startsWith(INLINE);
}

function fromFiles(load: Load, names: string[], passwords: string[], shared: SharedContext): KeyPairSource {
  const paths = names.map((name) => pathOf(load, name));
  const open = ([chain, key]: readonly Uint8Array[]): KeyPair => {
    try {
      const pair = new KeyPair(plainText(chain), plainText(key), passwords);
      if (shared.isUsable) shared.context.check(pair);
      return pair;
    } catch (error) {
      throw new InvalidValue(encodeUtf8(`cannot use "${paths[0]}" with the key "${paths[1]}": ${messageOf(error)}`));
    }
  };
  const current = load.followFiles(paths, open);
  let opened: { contents: readonly Uint8Array[]; pair: KeyPair } | undefined;
  if (!isChecked(load)) open(current());
  return () => {
    const contents = current();
    if (opened?.contents !== contents) opened = { contents, pair: open(contents) };
    return opened.pair;
  };
}

async function readNamed(load: Load, file: KeyFile, name: string): Promise<string> {
  if (name.startsWith(INLINE)) return name.slice(INLINE.length);
  if (CLIMB.test(name) && !CLIMB.test(file.name)) throw new Error(`the name "${name}" leaves its folder`);
  const path = pathOf(load, name);
  return plainText(
    await Deno.readFile(path).catch((error) => {
      throw new Error(encodeUtf8(`cannot load certificate "${path}" (${systemCause(error)})`));
    }),
  );
}

/** As in nginx, these files are read for each handshake, and by the serving user. */
function fromVariables(load: Load, files: KeyFile[], passwords: string[]): KeyPairSource {
  const known = new LRUCache<string, KeyPair>({ max: MAX_REMEMBERED });
  return async (exchangeOf) => {
    const exchange = exchangeOf();
    const names = files.map(({ template }) => template.render(exchange));
    if (names[0] === "") return undefined;
    const [chain, key] = await Promise.all(files.map((file, index) => readNamed(load, file, names[index])));
    const pair = known.get(chain + key) ?? new KeyPair(chain, key, passwords);
    known.set(chain + key, pair);
    return pair;
  };
}

function sourcesByFiles(): Map<string, KeyPairSource | undefined> {
  return new Map();
}

/** Undefined if the files are at fault, which is then a problem of the load. */
export function keyPairSource(
  load: Load,
  files: [certificate: KeyFile, key: KeyFile],
  passwordFile: NamedFile | undefined,
  shared: SharedContext,
): KeyPairSource | undefined {
  const known = load.shared(sourcesByFiles);
  const names = files.map(({ name }) => name);
  const id = [...names, passwordFile?.name, shared.id].join("\0");
  if (known.has(id)) return known.get(id);
  const passwords = passwordsOf(load, passwordFile);
  const source = files.every(isFixed)
    ? load.attempt(files[0].position, () => fromFiles(load, names, passwords, shared))
    : fromVariables(load, files, passwords);
  known.set(id, source);
  return source;
}
