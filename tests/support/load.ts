import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { readProject } from "../../runtime/config/project.ts";
import { registry } from "../../runtime/modules/mod.ts";
import { Sites } from "../../runtime/pipeline/sites.ts";
import { readNamedFile } from "../../runtime/process/run_files.ts";

const HOST = {
  readFile: readNamedFile,
  openLog: () => () => {},
  sharedMemory: (_, bytes) => new SharedArrayBuffer(bytes),
};

export const loadNginx = (file) => new Sites(readNginxConfig(file), registry, HOST);
export const loadProject = async (dir) => new Sites(await readProject({ dir }), registry, HOST);

const utf16 = (text, isLittle) => {
  const view = new DataView(new ArrayBuffer(2 * text.length));
  for (let i = 0; i < text.length; i++) view.setUint16(2 * i, text.charCodeAt(i), isLittle);
  return new Uint8Array(view.buffer);
};

/** The same text as editors save it. */
export const savedForms = (text) => [
  `\ufeff${text}`,
  text.replaceAll("\n", "\r\n"),
  text.replaceAll("\n", "\r"),
  utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`, true),
  utf16(`\ufeff${text}`, false),
  utf16(text, true),
];

export const inLatin1 = (text) => Uint8Array.from(text, (char) => char.charCodeAt(0));
