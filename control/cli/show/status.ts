/** `xlag status`: never more than 24 lines, with what needs attention first. */
import { fields, printable, table } from "../../base/wire/text.js";
import type { LagStatus, StatusView } from "../../daemon/status.js";

const Most = { lags: 7, problems: 6, peers: 4 } as const;
const UNITS = [
  [86_400, "d"],
  [3600, "h"],
  [60, "min"],
] as const;

function duration(seconds: number): string {
  const [length, unit] = UNITS.find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}

function portalText({ portal }: StatusView): string {
  if (portal === null) return "none is configured";
  const names = portal.peers.slice(0, Most.peers).map(({ system, name }) => name ?? system);
  const more = portal.peers.length - names.length;
  const company = names.length === 0 ? "" : ` with ${names.join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
  return `${portal.state}${company} (${[portal.protocol, portal.position].filter(Boolean).join(", ")})`;
}

function urgency(lag: LagStatus): number {
  return lag["oper-status"] === "DOWN" ? 2 : Number(lag.forwarding < lag.members);
}

function lagLines(lags: [string, LagStatus][]): string[] {
  const rows = lags
    .toSorted(([, a], [, b]) => urgency(b) - urgency(a))
    .slice(0, Most.lags)
    .map(([name, lag]) => [
      name,
      lag["oper-status"].toLowerCase(),
      `${lag.forwarding} of ${lag.members}`,
      lag.id === null ? null : lag["forwarding-elsewhere"],
      lag["partner-id"],
    ]);
  const more = lags.length > rows.length ? [`and ${lags.length - rows.length} more; see xlag show lags`] : [];
  return rows.length === 0
    ? []
    : ["", table(["LAG", "STATE", "LINKS HERE", "ELSEWHERE", "PARTNER"], rows), ...more];
}

function problemLines(problems: readonly string[]): string[] {
  const shown = problems.slice(0, Most.problems).map((problem) => `  ${printable(problem)}`);
  const more =
    problems.length > shown.length
      ? [`  and ${problems.length - shown.length} more; add --json for all`]
      : [];
  return shown.length === 0 ? [] : ["", "Problems:", ...shown, ...more];
}

export function render(view: StatusView): string {
  const { system } = view;
  const lags = Object.entries(view.lags);
  const summary = fields([
    ["Health", view.health],
    ["System", `${system.name}, xlag ${system.release}, running for ${duration(system["uptime-seconds"])}`],
    ["Portal", portalText(view)],
    ["LAGs", `${lags.filter(([, lag]) => lag["oper-status"] === "UP").length} of ${lags.length} up`],
    ["Addresses", system.addresses],
  ]);
  return [summary, ...lagLines(lags), ...problemLines(view.problems)].join("\n");
}
