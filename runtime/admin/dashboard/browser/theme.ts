/** Light or dark. The page loads this before it is first painted. */
import { Stored } from "./storage.ts";

const chosen = new Stored(() => localStorage, "bext theme");
export const systemIsDark: MediaQueryList = matchMedia("(prefers-color-scheme: dark)");

export function isDark(): boolean {
  return chosen.value ? chosen.value === "dark" : systemIsDark.matches;
}

function apply(): void {
  document.documentElement.dataset.theme = chosen.value ?? "system";
}

/** Going back to what the system has follows the system again. */
export function toggleTheme(): void {
  const wantsDark = !isDark();
  chosen.value = wantsDark === systemIsDark.matches ? undefined : wantsDark ? "dark" : "light";
  apply();
}

apply();
