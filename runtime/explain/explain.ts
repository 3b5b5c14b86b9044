/** Runs one request through the real pipeline, on sites of its own, and tells what happened. */
import { decodeUtf8 } from "../common/bytes.ts";
import type { ConfigTree } from "../config/tree.ts";
import { bindingName } from "../http/binding.ts";
import type { Reply } from "../http/reply.ts";
import { namesOf } from "../pipeline/core/servers.ts";
import { Exchange } from "../pipeline/exchange.ts";
import type { Host } from "../pipeline/load.ts";
import type { Sites } from "../pipeline/sites.ts";
import { compileDryRun } from "../process/dry_run.ts";
import type { Explanation, Result } from "./explanation.ts";
import { arrive, type Question } from "./question.ts";
import { Recorder } from "./recorder.ts";

function answerOf(reply: Reply, maker: Result = { kind: "answer" }): Result {
  const headers = [...reply.type ? [["Content-Type", reply.type]] : [], ...reply.headers];
  return { ...maker, status: reply.status, headers: headers.map(([name, value]) => [name, decodeUtf8(value)]) };
}

function withoutAnswer(maker: Result | undefined): Result {
  return maker && maker.kind !== "answer" ? maker : { ...maker, kind: "closed" };
}

async function follow(sites: Sites, recorder: Recorder, question: Question): Promise<Explanation> {
  const { endpoint, request } = arrive(sites, question);
  const exchange = endpoint.accept(request);
  if (!(exchange instanceof Exchange)) throw new Error("the endpoint is not the pipeline's");
  const { scope } = exchange.server.location;
  const names = namesOf(scope).map(({ text }) => text).filter(Boolean);
  recorder.add("server", { ...scope.directive, args: names }, exchange, `takes the host "${request.host}"`);

  const reply = await exchange.respond();
  reply?.discard();
  const { remoteAddress, localAddress, localPort } = exchange.peer;
  return {
    version: 1,
    request: {
      line: decodeUtf8(request.line),
      host: decodeUtf8(request.authority),
      from: remoteAddress,
      to: bindingName({ hostname: localAddress, port: localPort }),
    },
    steps: recorder.steps,
    result: reply ? answerOf(reply, recorder.result) : withoutAnswer(recorder.result),
  };
}

/** Compiles once, for many questions that are asked one after another. */
export function explainer(tree: ConfigTree, host?: Partial<Host>): (question: Question) => Promise<Explanation> {
  const recorder = new Recorder();
  const sites = compileDryRun(tree, { ...host, trace: recorder });
  return (question) => follow(sites, recorder, question).finally(() => recorder.clear());
}

/** No upstream is contacted, nothing is written, no running server's limits are counted, and no app's code is run. */
export async function explain(
  tree: ConfigTree,
  question: Question,
  onLoaded?: () => void,
  host?: Partial<Host>,
): Promise<Explanation> {
  const ask = explainer(tree, host);
  onLoaded?.();
  return await ask(question);
}
