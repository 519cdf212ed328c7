/** Says in words why a conversation has the gateway and the link that it has. */
import { choiceFor, type LagPort } from "../../base/model/forwarding.js";
import type { ConversationPlan } from "./types.js";

const MOST_SHOWN = 8;

function listed(numbers: readonly number[]): string {
  return [...numbers.slice(0, MOST_SHOWN), ...(numbers.length > MOST_SHOWN ? ["..."] : [])].join(", ");
}

function mayBeGateway(plan: ConversationPlan, conversation: number): boolean {
  return ((plan.gatewayEnabled[conversation >> 3] ?? 0) & (0x80 >> (conversation & 7))) !== 0;
}

export function gatewayReason(
  plan: ConversationPlan,
  conversation: number,
  ownNumber: number | undefined,
  outcome: "here" | "elsewhere" | "none",
): string {
  if (conversation === plan.discarded)
    return "the service map lacks this service, and gateway-unmapped is discard; frames are dropped";
  const preference = plan.gatewayPreference(conversation);
  const rank = preference.indexOf(ownNumber ?? 0);
  const order =
    preference.length === 0 ? "no system is listed" : `systems in order of preference: ${listed(preference)}`;
  const unusual = "a handover is under way, or the systems' gateway settings differ (see `xlag show portal`)";
  const verdict = (): string => {
    if (outcome === "here" && rank < 0) return `this system stands in: ${unusual}`;
    if (outcome === "here") {
      return rank === 0
        ? "this system is first"
        : `this system stands in for ${listed(preference.slice(0, rank))}`;
    }
    if (!mayBeGateway(plan, conversation)) return "gateway-disabled rules this system out";
    if (rank < 0) return "this system is not listed";
    if (rank === 0 || outcome === "none") return `this system is out of service for the LAG, ${unusual}`;
    return `this system (${ownNumber}) comes later`;
  };
  return `${order}; ${verdict()}${outcome === "none" ? "; frames are dropped" : ""}`;
}

function linkRule(plan: ConversationPlan, conversation: number): string {
  const { links, systems } = plan.linkPreference(conversation);
  if (links === null) return "the default map spreads conversations over the active links";
  if (links.length === 0) return "the link map lists no link for it";
  const first =
    links === "in-turn"
      ? `of the N active links, the one at place ${conversation} modulo N, counted from 0`
      : `the first active link of ${listed(links)}`;
  return systems === null
    ? first
    : `non-congruent: on the first of systems ${listed(systems)} that has one, ${first}`;
}

export function linkReason(
  plan: ConversationPlan,
  port: LagPort,
  conversation: number,
  gatewayIsRemote: boolean,
): string {
  if (port.links.choices.length === 0)
    return "the LAG has no active link (see `xlag show lags`); frames are dropped";
  const rule = linkRule(plan, conversation);
  const egress = choiceFor(port.links, conversation);
  if (egress === undefined) return `${rule}; none is active, so frames are dropped`;
  if (port.localLinks.choices.length === 0) return `${rule}; this system has no active link of its own`;
  const notes = [rule];
  if (port.id !== null && port.links.choices.every((choice) => "member" in choice)) {
    notes.push("only this system's links take part");
    if (gatewayIsRemote)
      notes.push("unless one link map spans the portal, the gateway system uses its own instead");
  }
  if (port.discardWrong) notes.push("frames that arrive on any other link are dropped");
  return notes.join("; ");
}
