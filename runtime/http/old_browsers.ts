/** Browsers whose faults nginx works around, told apart by their User-Agent as it does. */

export function isMsie(agent: string): boolean {
  return agent.includes("MSIE ") && !agent.includes("Opera");
}

/** Up to version 6, unless that has the fixes which "SV1" announces. */
export function isMsie6(agent: string): boolean {
  return isMsie(agent) && /^(?:[45]\.|6\.(?!.*SV1))/.test(agent.slice(agent.indexOf("MSIE ") + 5));
}

export function isSafari(agent: string): boolean {
  return agent.includes("Safari/") && agent.includes("Mac OS X") && !/MSIE |Opera|Gecko\/|Chrome\//.test(agent);
}
