import { answerWith, startBackend } from "../support/backend.ts";
import { until } from "../support/sandbox.ts";

export const SHOW_STATUS = "add_header X-Cache $upstream_cache_status always;";

/**
 * Answers with a number that counts up, and with the query's pairs as headers. `hold()` keeps back the answer to the
 * next request; it gives a promise of the function that lets it go.
 */
export function countingBackend() {
  let count = 0;
  let onNext;
  const backend = startBackend(async (head) => {
    const number = ++count;
    const holder = onNext;
    onNext = undefined;
    if (holder) await new Promise(holder);
    const headers = [...new URL(head.target, "http://any").searchParams].map((pair) => pair.join(": "));
    backend.lastHead = head;
    return answerWith(String(number), { headers });
  });
  return Object.assign(backend, { hold: () => new Promise((resolve) => onNext = resolve) });
}

export async function statusOf(client, target, Host = "localhost") {
  const answer = await client.request(target, { headers: { Host } });
  return answer.header("x-cache") ?? answer.header("x-bext-cache");
}

/** Asks until it is stored, since a body that came in pieces may still be on its way to the cache. */
export function warm(client, target, host) {
  return until(`${target} to be cached`, async () => await statusOf(client, target, host) === "HIT");
}
