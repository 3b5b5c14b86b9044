export interface Thresholds {
  /** This many passes in a row bring a server back, and `fall` failures in a row take it out. */
  rise: number;
  fall: number;
}

export interface Standing {
  /** Undefined leaves it to the next probe alone. */
  isHealthy: boolean | undefined;
  /** How many probes in a row have said otherwise. */
  streak: number;
}

export function nextStanding({ isHealthy, streak }: Standing, hasPassed: boolean, limits: Thresholds): Standing {
  const isOutvoted = streak + 1 >= (hasPassed ? limits.rise : limits.fall);
  if (isHealthy === undefined || isHealthy === hasPassed || isOutvoted) return { isHealthy: hasPassed, streak: 0 };
  return { isHealthy, streak: streak + 1 };
}
