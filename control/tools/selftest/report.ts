/** What a selftest finds. */
export const CHECKS = [
  "link",
  "attach",
  "xdp-receive",
  "xdp-transmit",
  "tags",
  "largest-frame",
  "queues",
  "carrier",
  "lldp",
] as const;

export type CheckName = (typeof CHECKS)[number];

/** With `warn` xlag works, but slower or with a limit. With `fail` it loses frames, or a feature. */
export type Verdict = "pass" | "warn" | "fail" | "skipped";

export interface Finding {
  verdict: Verdict;
  detail: string;
  remedy: string | null;
}

export interface InterfaceReport {
  driver: string;
  "cabled-to": string;
  checks: Record<CheckName, Finding>;
}

export interface Report {
  /** The worst of all. */
  verdict: Verdict;
  interfaces: Record<string, InterfaceReport>;
}

export const pass = (detail: string): Finding => ({ verdict: "pass", detail, remedy: null });
export const warn = (detail: string, remedy: string): Finding => ({ verdict: "warn", detail, remedy });
export const fail = (detail: string, remedy: string): Finding => ({ verdict: "fail", detail, remedy });
export const skipped = (detail: string): Finding => ({ verdict: "skipped", detail, remedy: null });

export function worstOf(interfaces: Report["interfaces"]): Verdict {
  const findings = Object.values(interfaces).flatMap(({ checks }) => Object.values(checks));
  return (["fail", "warn"] as const).find((bad) => findings.some(({ verdict }) => verdict === bad)) ?? "pass";
}
