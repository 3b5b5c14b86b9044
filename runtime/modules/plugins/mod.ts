import { resolve } from "node:path";
import type { MiddlewareHandler } from "hono";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import { ConfigError, type Directive, InvalidValue } from "../../config/tree.ts";
import { duration, invalid } from "../../config/values.ts";
import type { Service } from "../../pipeline/load.ts";
import { ANY_BLOCK, between, defineModule, type Module, one, type Place } from "../../pipeline/module.ts";
import { accumulated } from "../../pipeline/scope.ts";
import type { Link } from "../../plugins/chain.ts";
import type { Config } from "../../plugins/stock.ts";

/** It brings Hono along, so it is loaded only where there is a plugin. */
let passage: typeof import("./passage.ts");

class Plugin implements Service, Link {
  readonly importsUserCode = true;
  middleware!: MiddlewareHandler;

  constructor(readonly name: string, readonly config: Config, readonly dir: string, readonly directive: Directive) {}

  async start(): Promise<void> {
    passage = await import("./passage.ts");
    const { loadPlugin } = await import("../../plugins/load.ts");
    try {
      this.middleware = await loadPlugin(this.name, this.config, this.dir);
    } catch (error) {
      throw ConfigError.at(this.directive, encodeUtf8(`plugin "${this.name}": ${messageOf(error)}`));
    }
  }

  check(): Promise<void> {
    return this.start();
  }
}

function readConfig(name: string, json: string): Config {
  try {
    const config = JSON.parse(decodeUtf8(json));
    if (config?.constructor === Object) return config;
  } catch { /* The parser's message would quote the text, which may hold a secret. */ }
  throw new InvalidValue(`plugin "${name}": its configuration must be a JSON object, such as '{"key": "value"}'`);
}

function pluginsOf(): Map<string, Plugin> {
  return new Map();
}

/** One line is one plugin, however many blocks include it, and so are equal lines that have an id. */
function readPlugin(args: string[], { load, directive }: Place): Plugin | "off" {
  const [name, json = "{}", dir = ".", id] = args;
  if (name === "off") return args.length === 1 ? "off" : invalid(json, 'nothing after "off"');
  if (name === "") invalid(name, "a plugin's file or package");
  const known = load.shared(pluginsOf);
  const key = JSON.stringify(id === undefined ? [directive.file, directive.line, args] : args);
  let plugin = known.get(key);
  if (!plugin) {
    // Its configuration may hold a secret.
    const shown = { ...directive, args: [name] };
    known.set(
      key,
      plugin = new Plugin(decodeUtf8(name), readConfig(name, json), resolve(load.filePath(dir)), shown),
    );
    load.services.push(plugin);
  }
  return plugin;
}

const DIRECTIVES = {
  bext_plugin: { contexts: ANY_BLOCK, args: between(1, 4, readPlugin), collect: "chain" },
  bext_plugin_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "30s" },
} as const;

function startedOf(): Set<Plugin> {
  return new Set();
}

/** Runs Hono middleware around a block's content. A block's plugins come after those of the blocks around it. */
export const plugins: Module<typeof DIRECTIVES> = defineModule({
  name: "plugins",
  directives: DIRECTIVES,
  around: ({ chain, bext_plugin_timeout: timeoutMs }, scope) => {
    if (!chain) return;
    const written = accumulated(scope, (block) => block.settings(plugins).chain);
    const all = written.slice(written.lastIndexOf("off") + 1).filter((plugin) => plugin !== "off");
    if (all.length === 0) return;
    return (exchange) => {
      if (exchange.parent) return;
      // An internal redirect may lead to plugins that have not seen the request yet, and one of them may be a guard.
      const started = exchange.note(startedOf);
      const due = all.filter((plugin) => !started.has(plugin));
      for (const plugin of due) {
        started.add(plugin);
        exchange.trace?.skipped(plugin.directive, "would run here, and may answer by itself");
      }
      if (due.length > 0 && !exchange.trace) return passage.passThrough(due, exchange, timeoutMs);
    };
  },
});
