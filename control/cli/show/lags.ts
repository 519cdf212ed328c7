import { type Cell, printable, table } from "../../base/wire/text.js";
import type { LagsView, LagView, MemberView } from "../../system/views.js";

function heading(name: string, lag: LagView): string {
  const mode = lag["lacp-mode"] === "OFF" ? "static" : `LACP ${lag["lacp-mode"]}, ${lag.interval}`;
  const actor = lag["lacp-mode"] === "OFF" ? null : lag["system-id-mac"];
  const facts = [
    lag["oper-status"].toLowerCase(),
    lag.id === null ? "local" : `multi-chassis id ${lag.id}`,
    mode.replace(/ .*/, (settings) => settings.toLowerCase()),
    actor !== null && `as ${actor} key ${lag["oper-key"]}`,
    lag.fallback && "in fallback",
    lag.blocked && `blocked: ${lag.blocked}`,
  ];
  return printable(`${name}: ${facts.filter(Boolean).join(", ")}`);
}

function activity({ collecting, distributing }: MemberView): string {
  if (distributing) return "forwarding";
  return collecting ? "collecting" : "blocked";
}

function memberRow(name: string, member: MemberView): Cell[] {
  return [
    name,
    member.link,
    activity(member),
    member["link-number"],
    member["partner-id"],
    member["partner-key"],
    member["partner-port-num"],
  ];
}

function explanation(name: string, member: MemberView): string[] {
  if (member.reason === null) return [];
  const left = member["reason-code"] === "wait-to-restore" ? ` (${member["restore-in"]} s left)` : "";
  return [`${name}: ${member.reason}${left}`, `${" ".repeat(name.length)}  remedy: ${member.remedy}`];
}

function remoteLine({ system, number, "active-links": links }: LagView["remotes"][number]): string {
  const active =
    links.length === 0
      ? "no active link"
      : `forwards on ${links.length === 1 ? "link number" : "link numbers"} ${links.join(", ")}`;
  return `system ${number === null ? system : `${number}, ${system}`}: ${active}`;
}

/** Left out while neither end names an algorithm, which is the common case. */
function conversations(lag: LagView): string[] {
  const pairs = [
    ["port algorithm", lag["port-algorithm"], lag["partner-port-algorithm"]],
    ["link map", lag["conv-link-digest"], lag["partner-conv-link-digest"]],
    ["service map", lag["conv-service-digest"], lag["partner-conv-service-digest"]],
  ];
  if (lag["conv-link-digest"] === null && lag["partner-conv-link-digest"] === null) return [];
  const rows = pairs.map(([what, ours, theirs]) => [
    what,
    ours,
    theirs,
    ours === theirs ? "same" : "DIFFERS",
  ]);
  return [
    table(["CONVERSATIONS", "THIS END", "PARTNER", "MATCH"], rows),
    `wrong conversations are ${lag["discard-wrong-conversation"] ? "discarded" : "accepted"}`,
  ];
}

function renderLag(name: string, lag: LagView): string {
  const members = Object.entries(lag.members);
  const body = [
    table(
      ["MEMBER", "LINK", "STATE", "NUMBER", "PARTNER", "KEY", "PORT"],
      members.map(([member, view]) => memberRow(member, view)),
    ),
    ...members.flatMap(([member, view]) => explanation(member, view)).map(printable),
    ...lag.remotes.map(remoteLine),
    ...conversations(lag),
  ];
  return `${heading(name, lag)}\n${body.join("\n").replace(/^/gm, "  ")}`;
}

export function render(view: LagsView): string {
  const lags = Object.entries(view).map(([name, lag]) => renderLag(name, lag));
  return lags.length === 0 ? "No LAG is configured." : lags.join("\n\n");
}
