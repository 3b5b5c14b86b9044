/** PHP compiled to WebAssembly, set up to behave like a web server's PHP on this machine's files. */
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { getPHPLoaderModule } from "@php-wasm/node-8-4";
// @ts-types="./wasm_package.d.ts"
import { __private__dont__use as RUNTIME, loadPHPRuntime, PHP } from "@php-wasm/universal";
import { decodeUtf8, joinBytes, toByteString } from "../common/bytes.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";
import { writeAllSync } from "../common/spool.ts";
import { MAX_ANSWER_BYTES, type PhpRequest, tooLarge } from "./engine.ts";
import { type FileSystem, mountHostFolders } from "./wasm_files.ts";
import { bindFileLocks } from "./wasm_locks.ts";

const INI_PATH = "/internal/shared/php.ini";
/** WebAssembly's memory never shrinks. */
const MAX_MEMORY_BYTES = 512 * 1024 * 1024;

/** Later lines override the package's own. */
const INI = `
auto_prepend_file = "${join(PACKAGE_ROOT, "php/embedded_prelude.php")}"
disable_functions = exec,passthru,popen,proc_open,shell_exec,system
display_errors = 0
display_startup_errors = 0
html_errors = 0
expose_php = 0
output_buffering = 4096
implicit_flush = 0
error_log = /dev/stderr
session.save_path = "${tmpdir()}"
sys_temp_dir = "${tmpdir()}"
`;

export interface ScriptOutput {
  status: number;
  /** Lines, as byte strings. */
  headers: string[];
  body: Uint8Array;
}

interface Runtime {
  FS: FileSystem;
  HEAPU8: Uint8Array;
}

/** As in CGI, a script may state its status in a header. */
function parseHead(pieces: Uint8Array[]): Omit<ScriptOutput, "body"> {
  const { status, headers }: ScriptOutput = JSON.parse(toByteString(joinBytes(pieces)));
  const stated = headers.find((line) => /^status: *\d{3}/i.test(line));
  return {
    status: stated ? parseInt(stated.slice("status:".length)) : status,
    headers: headers.filter((line) => line !== stated),
  };
}

export class WasmPhp {
  readonly #runtime: Runtime;
  #head: Uint8Array[] = [];
  #body: Uint8Array[] = [];
  #size = 0;
  #ask: ((call: string) => Promise<string>) | undefined;

  private constructor(readonly php: PHP) {
    this.#runtime = Reflect.get(php, RUNTIME);
    mountHostFolders(this.#runtime.FS);
    php.writeFile(INI_PATH, php.readFileAsText(INI_PATH) + INI);
    php.onMessage((call) => this.#ask?.(call));
    // The package would queue output without bound while a script runs, so its own handlers are kept out.
    const handlers: Record<string, (piece: Uint8Array) => void> = {
      onHeaders: (piece) => this.#head.push(piece.slice()),
      onStderr: (piece) => writeAllSync(Deno.stderr, piece),
      onStdout: (piece) => {
        if ((this.#size += piece.length) > MAX_ANSWER_BYTES) throw tooLarge();
        this.#body.push(piece.slice());
      },
    };
    for (const [name, handler] of Object.entries(handlers)) {
      Object.defineProperty(this.#runtime, name, { get: () => handler, set: () => {} });
    }
  }

  static async start(): Promise<WasmPhp> {
    const options = { processId: Deno.pid, bindUserSpace: bindFileLocks, ENV: Deno.env.toObject() };
    return new WasmPhp(new PHP(await loadPHPRuntime(await getPHPLoaderModule(), options)));
  }

  get isWornOut(): boolean {
    return this.#runtime.HEAPU8.length > MAX_MEMORY_BYTES;
  }

  /** If it rejects, this PHP is broken. */
  async run({ server, body }: PhpRequest, ask: (call: string) => Promise<string>): Promise<ScriptOutput> {
    const variables: Record<string, string> = {};
    for (let i = 0; i < server.length; i += 2) variables[server[i]] = decodeUtf8(server[i + 1]);
    const { SCRIPT_FILENAME, QUERY_STRING, HTTP_COOKIE: cookie, CONTENT_TYPE: type, HTTP_HOST: host } = variables;
    [this.#head, this.#body, this.#size, this.#ask] = [[], [], 0, ask];
    this.php.chdir(dirname(SCRIPT_FILENAME));
    const response = await this.php.runStream({
      scriptPath: SCRIPT_FILENAME,
      relativeUri: `/?${QUERY_STRING ?? ""}`,
      method: variables.REQUEST_METHOD,
      headers: { ...host && { host }, ...cookie && { cookie }, ...type && { "content-type": type } },
      body: body.length > 0 ? body : undefined,
      $_SERVER: variables,
    });
    await response.exitCode;
    return { ...parseHead(this.#head), body: joinBytes(this.#body) };
  }
}
