import { times } from "./client.ts";

/** Runs `work` while four clients keep asking, and gives the statuses that they got. A failed request rejects. */
export async function underTraffic(bext, path, work) {
  const statuses = new Set();
  let isDone = false;
  const traffic = times(4, async (index) => {
    while (!isDone) {
      using client = await bext.connect();
      for (let answer, count = 0; !isDone && count < 10 ** index && answer?.header("connection") !== "close"; count++) {
        statuses.add((answer = await client.request(path)).status);
      }
    }
  });
  await Promise.all([traffic, work().finally(() => isDone = true)]);
  return [...statuses];
}
