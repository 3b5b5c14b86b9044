/** The entry point of a thread that explains one request. */
import { parentPort, workerData } from "node:worker_threads";
import { ignore } from "../../common/async.ts";
import { UserError } from "../../common/errors.ts";
import { freeNativeMemory } from "../../common/native_memory.ts";
import { unpackTree } from "../../config/packed_tree.ts";
import { secretHider } from "../../config/secret_text.ts";
import { explain } from "../../explain/explain.ts";
import type { Explanation } from "../../explain/explanation.ts";
import type { Question } from "../../explain/question.ts";
import { withoutSecrets } from "../../explain/secrets.ts";
import { readersOf } from "../../process/assigned_sites.ts";
import type { Assignment } from "../../process/messages.ts";

export interface ExplainJob extends Pick<Assignment, "tree" | "files" | "generation"> {
  question: Question;
}

export type ExplainAnswer = { explanation: Explanation } | { refusal: string };

async function answer({ files, generation, question, ...job }: ExplainJob): Promise<ExplainAnswer> {
  const tree = unpackTree(job.tree);
  try {
    // The serving user may be unable to read the files, and to see the logs' folders.
    const host = { ...readersOf(files), openLog: () => ignore, generation };
    return { explanation: withoutSecrets(await explain(tree, question, undefined, host), tree) };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return { refusal: secretHider(tree)(error.message) };
  }
}

parentPort?.postMessage(await answer(workerData).finally(freeNativeMemory));
