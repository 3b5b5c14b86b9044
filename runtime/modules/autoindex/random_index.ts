import { flag } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { defineModule, one, type Outcome } from "../../pipeline/module.ts";
import { asksForDirectory, readEntries } from "./entries.ts";

function pickFile(exchange: Exchange): Outcome {
  if (!asksForDirectory(exchange)) return;
  const entries = readEntries(exchange);
  if (typeof entries === "number") return entries;
  const files = entries.filter(({ kind }) => kind === "file");
  if (files.length === 0) return;
  const { name } = files[Math.floor(Math.random() * files.length)];
  return exchange.redirectInternally(exchange.uri + name, exchange.args);
}

/** Answers for a directory with one of its files. */
export const randomIndex = defineModule({
  name: "random index",
  directives: { random_index: { contexts: ["location"], args: one(flag), default: "off" } },
  content: ({ random_index }) => random_index && pickFile,
});
