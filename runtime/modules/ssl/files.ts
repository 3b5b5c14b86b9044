/** Reads the files that the `ssl_*` directives name. */
import { dirname } from "node:path";
import { decodeUtf8 } from "../../common/bytes.ts";
import { plainText } from "../../config/text_file.ts";
import { InvalidValue } from "../../config/tree.ts";
import { pemBlocks } from "../../http/tls/pem.ts";
import type { Load } from "../../pipeline/load.ts";
import type { NamedFile } from "./directives.ts";

/** A relative name starts from the configuration's folder, and not from the prefix. */
export function pathOf(load: Load, name: string): string {
  return name[0] === "/" ? decodeUtf8(name) : `${dirname(load.tree.file)}/${decodeUtf8(name)}`;
}

function textsByPath(): Map<string, string> {
  return new Map();
}

/** Read once, however many sites name it. Throws InvalidValue. */
export function textOf(load: Load, name: string): string {
  const known = load.shared(textsByPath);
  const path = pathOf(load, name);
  const text = known.get(path) ?? plainText(load.host.readFile(path));
  known.set(path, text);
  return text;
}

/** Empty if there is no such directive, or if the file is at fault, which is then a problem of the load. */
export function pemOf(load: Load, file: NamedFile | undefined, label: Parameters<typeof pemBlocks>[1]): string {
  if (!file) return "";
  return load.attempt(file.position, () => {
    const pem = pemBlocks(textOf(load, file.name), label).join("");
    if (pem) return pem;
    throw new InvalidValue(`"${file.name}" holds no ${label} in PEM form; convert a DER file with openssl`);
  }) ?? "";
}

/** One a line. */
export function passwordsOf(load: Load, file: NamedFile | undefined): string[] {
  return (file && load.attempt(file.position, () => textOf(load, file.name).split("\n").filter(Boolean))) ?? [];
}
