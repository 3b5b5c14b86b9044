/** Gives the reason why this node should get no traffic now, if there is one. It runs in the worker that is asked. */
export type ReadinessCheck = () => string | undefined;

/** To add a condition to `/readyz`: `load.shared(readinessChecks).push(check)`. */
export function readinessChecks(): ReadinessCheck[] {
  return [];
}
