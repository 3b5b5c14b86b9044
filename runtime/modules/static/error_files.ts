import { flag, within } from "../../config/values.ts";
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { stat } from "../../pipeline/files.ts";
import { ANY_BLOCK, between, defineModule, one, type Place } from "../../pipeline/module.ts";
import { openContent } from "./content.ts";

/** These describe the body that is replaced. */
const BODY_HEADERS = ["content-encoding", "content-disposition", "content-language", "accept-ranges"];

/** Reads `404`, or `5xx` for a whole class. */
function readStatuses(word: string): number[] {
  if (!/^[45]xx$/.test(word)) return [within(400, 599)(word)];
  return Array.from({ length: 100 }, (_, rest) => Number(word[0]) * 100 + rest);
}

function readErrorFile(args: string[], { load }: Place): [status: number, path: string][] {
  const path = load.absolute(args[args.length - 1]);
  return args.slice(0, -1).flatMap(readStatuses).map((status) => [status, path]);
}

function showFile(path: string, reply: Reply, exchange: Exchange): void {
  const state = stat(path);
  const content = "cause" in state ? state : state.kind === "file" ? openContent(path, state) : { cause: "not a file" };
  if ("cause" in content) return exchange.log("error", `the error page "${path}" cannot be read (${content.cause})`);
  reply.dropBody();
  for (const name of BODY_HEADERS) reply.removeHeader(name);
  reply.body = content.body;
  reply.length = content.state.size;
  reply.type = exchange.location.typeOf(path);
  reply.etag = reply.lastModified = "";
  reply.isBodyReused = true;
}

/** Gives an error a file as its body. Unlike `error_page` it makes no new request, which access rules would refuse again. */
export const errorFiles = defineModule({
  name: "error files",
  directives: {
    bext_error_file: { contexts: ANY_BLOCK, args: between(2, Infinity, readErrorFile), collect: "files" },
    bext_error_file_intercept: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  },
  finishesContent: true,
  filter: ({ files, bext_error_file_intercept: intercepts }) => {
    if (!files) return;
    const byStatus = new Map(files.flat());
    return (reply, exchange) => {
      const path = byStatus.get(reply.status);
      if (path && (intercepts || exchange.errorStatus !== 0)) showFile(path, reply, exchange);
    };
  },
});
