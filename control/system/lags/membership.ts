/** Gives a LAG the members of its configuration, and keeps the numbers of those that it had. */
import type { Effect, LinkStatus } from "../../base/model/events.js";
import { defaultLinkNumber } from "../../protocols/conversations/link-numbers.js";
import { select } from "../../protocols/lacp/mux.js";
import { actorInfo } from "../../protocols/lacp/port.js";
import { applySettings, restartCurrentWhile, setEnabled } from "../../protocols/lacp/receive.js";
import { transmitFarewell } from "../../protocols/lacp/transmit.js";
import type { Lag } from "./lag.js";
import {
  type DurableMember,
  isHalfDuplex,
  lowestFree,
  type Member,
  newMember,
  sendLacpdu,
} from "./member.js";

function numberLinks(lag: Lag): void {
  const system = lag.id === null ? null : lag.surroundings.number;
  const configured = (member: Member): number | undefined => lag.config.links[member.name]?.number;
  const reserved = new Set(lag.members.map(configured));
  for (const member of lag.members) {
    const clashes = (slot: number): boolean =>
      slot === 0 ||
      lag.members.some((other) => other !== member && other.slot === slot) ||
      (configured(member) === undefined && reserved.has(defaultLinkNumber(system, slot)));
    if (clashes(member.slot)) member.slot = lowestFree(clashes);
    member.adminLinkNumber = configured(member) ?? defaultLinkNumber(system, member.slot);
  }
}

/** Takes the member out of its aggregator and tells the partner, which would otherwise wait for a timeout. */
export function dismiss(member: Member, now: number): readonly Effect[] {
  select(member.port, null, now);
  return sendLacpdu(member, transmitFarewell(member.port, now));
}

/** `usedIndexes` holds those of every member in the system, and gains the new ones. */
export function fitMembers(lag: Lag, usedIndexes: Set<number>, now: number): void {
  const { mode, rate } = lag.config.lacp;
  const create = (name: string): Member => {
    const index = lowestFree((number) => usedIndexes.has(number));
    usedIndexes.add(index);
    return newMember(name, index, 0, { mode, rate });
  };
  lag.members = lag.config.members.map(
    (name) => lag.members.find((old) => old.name === name) ?? create(name),
  );
  for (const { port } of lag.members) applySettings(port, { mode, rate }, now);
  numberLinks(lag);
}

export function setLink(lag: Lag, member: Member, status: LinkStatus | null, now: number): void {
  const enabled = status !== null && status.up && !isHalfDuplex(status);
  const wait = lag.config["wait-to-restore"] * 1000;
  if (!enabled) {
    member.lost ||= member.port.receive !== "port-disabled";
    member.restoreAt = null;
    // The link may be back before the LAG next runs, and must then start afresh.
    member.unheardSince = null;
    select(member.port, null, now);
  } else if (member.lost || member.restoreAt !== null) {
    member.restoreAt = wait === 0 ? null : Math.min(member.restoreAt ?? Infinity, now + wait);
    member.lost = false;
  }
  member.status = status;
  setEnabled(member.port, enabled, now);
}

/** The partner's LACPDUs went unread during the restart, so its timer starts again. */
export function restoreMember(lag: Lag, saved: DurableMember, now: number): Member {
  const fresh = newMember(saved.name, saved.index, saved.slot, lag.config.lacp);
  const port = { ...fresh.port, ...saved.port, ntt: true };
  port.announced = actorInfo(port);
  if (port.receive === "current" || port.receive === "expired") restartCurrentWhile(port, now);
  return { ...fresh, ...saved, port };
}
