/** What a preflight finds. It is plain JSON, and its strings are Unicode. */
import type { SiteEntry } from "../../admin/inventory.ts";
import type { Position } from "../../config/tree.ts";

/** bext does not start with a blocker. A warning holds for nginx too. A note is a way in which bext differs. */
export type Severity = "blocker" | "warning" | "note";
export type Verdict = "ready" | "warnings" | "blocked";

export const SEVERITIES: readonly Severity[] = ["blocker", "warning", "note"];

/** By the name in the JSON. */
export const CHECKS = {
  "syntax": ["blocker", "Syntax error"],
  "include": ["blocker", "Include that cannot be read"],
  "refused": ["blocker", "Refused by bext"],
  "certificate-unusable": ["blocker", "Certificate that cannot be used"],
  "certificate-expired": ["warning", "Certificate out of date"],
  "certificate-expiring": ["warning", "Certificate about to expire"],
  "certificate-names": ["warning", "Certificate for other names"],
  "missing-root": ["warning", "Missing root"],
  "unreadable-root": ["warning", "Root that cannot be read"],
  "user-file": ["warning", "Password file that cannot be read"],
  "unreachable": ["warning", "Unreachable backend"],
  "alias-traversal": ["warning", "Path traversal"],
  "php-in-uploads": ["warning", "PHP runs from uploads"],
  "php-unchecked": ["warning", "PHP passed without a file check"],
  "dropped-headers": ["warning", "Inherited settings dropped"],
  "header-injection": ["warning", "Header injection"],
  "exposed-file": ["warning", "Private file served"],
  "open-proxy": ["warning", "Open proxy"],
  "regex-escapes-guard": ["warning", "Regex location escapes protection"],
  "return-before-access": ["warning", "Answer before access rules"],
  "auth-without-users": ["warning", "Password never asked for"],
  "allow-without-deny": ["warning", "Allow list without a deny"],
  "open-dav": ["warning", "Anyone can write files"],
  "spoofed-address": ["warning", "Client address can be forged"],
  "reflected-origin": ["warning", "Any origin may read signed-in pages"],
  "doubtful": ["warning", "Doubtful setting"],
  "approximated": ["note", "Works differently in bext"],
} as const satisfies Record<string, [Severity, title: string]>;

export type Check = keyof typeof CHECKS;

export interface Place extends Position {
  /** Ids. Empty for what belongs to no site. */
  sites: string[];
}

/** One cause, wherever it stands. Its own file and line are those of its first place, and its sites those of all. */
export interface Problem extends Place {
  number: number;
  severity: Severity;
  check: Check;
  title: string;
  cause: string;
  mend: string;
  places: Place[];
}

export interface Judged {
  verdict: Verdict;
  /** By their numbers. */
  problems: number[];
}

export interface PreflightReport {
  version: 1;
  config: string;
  isDump: boolean;
  checkedAt: string;
  verdict: Verdict;
  sites: (SiteEntry & Judged)[];
  /** What belongs to no site. */
  general: Judged;
  /** The gravest first. */
  problems: Problem[];
  /** Checks that could not be made, and why. */
  unchecked: string[];
}
