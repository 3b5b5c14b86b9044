/** What bext uses of @php-wasm/universal. The package's own types would replace Deno's globals with Node's. */

export const __private__dont__use: symbol;

export function loadPHPRuntime(loader: unknown, options: object): Promise<number>;

export interface RunOptions {
  scriptPath: string;
  relativeUri: string;
  method: string;
  headers: Record<string, string>;
  body: Uint8Array | undefined;
  $_SERVER: Record<string, string>;
}

export class PHP {
  constructor(runtimeId: number);
  chdir(path: string): void;
  readFileAsText(path: string): string;
  writeFile(path: string, text: string): void;
  onMessage(listener: (message: string) => Promise<string> | undefined): void;
  runStream(options: RunOptions): Promise<{ exitCode: Promise<number> }>;
}
