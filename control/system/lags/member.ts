/** A member of a LAG: its interface, its Aggregation Port, and the frames that it hears and sends. */
import { encodeMarker, type MarkerPdu } from "../../protocols/lacp/marker.js";
import { encodeLacpdu, type Lacpdu } from "../../protocols/lacp/pdu.js";
import {
  type DurablePort,
  durablePart,
  type LacpSettings,
  newPort,
  type Port,
} from "../../protocols/lacp/port.js";
import { slowFrame } from "../../protocols/lacp/slow-protocols.js";

import type { Effect, LinkStatus } from "../../base/model/events.js";
import type { Block } from "./reasons.js";

export const DEFAULT_PORT_PRIORITY = 32768;

export interface DurableMember {
  name: string;
  /** Unique in the system: the LACP port number, unless a portal gives another. */
  index: number;
  /** Unique in the LAG and as small as can be, for the default link number. */
  slot: number;
  /** The link has failed and is not back yet. */
  lost: boolean;
  /** When wait-to-restore ends. */
  restoreAt: number | null;
  /** Since when the link has been up with no partner. */
  unheardSince: number | null;
  port: DurablePort;
}

const NO_COUNTS = {
  "lacp-in-pkts": 0,
  "lacp-out-pkts": 0,
  "lacp-rx-errors": 0,
  "lacp-unknown-errors": 0,
  "lacp-timeout-transitions": 0,
  "marker-pdu-rx": 0,
  "marker-pdu-tx": 0,
  "marker-response-pdu-rx": 0,
  "marker-response-pdu-tx": 0,
};
export type MemberCounters = typeof NO_COUNTS;

export interface Member extends DurableMember {
  port: Port;
  status: LinkStatus | null;
  /** Why the member cannot join the aggregator. */
  exclusion: Block | null;
  /** Why it stands by. */
  hold: Block | null;
  /** By LLDP, its neighbour is a member of a LAG of xlag, which can be a witness. */
  facesXlag: boolean;
  adminLinkNumber: number;
  linkNumber: number;
  counters: MemberCounters;
  /** Most LACPDUs repeat the last, and need no decoding or encoding. */
  lastHeard: { frame: Buffer; pdu: Lacpdu } | null;
  lastSent: { pdu: Lacpdu; status: LinkStatus | null; effects: readonly Effect[] } | null;
}

export function newMember(name: string, index: number, slot: number, settings: LacpSettings): Member {
  return {
    name,
    index,
    slot,
    lost: false,
    restoreAt: null,
    unheardSince: null,
    port: newPort(settings),
    status: null,
    exclusion: null,
    hold: null,
    facesXlag: false,
    adminLinkNumber: slot,
    linkNumber: slot,
    counters: { ...NO_COUNTS },
    lastHeard: null,
    lastSent: null,
  };
}

export function saveMember(member: Member): DurableMember {
  const { name, index, slot, lost, restoreAt, unheardSince } = member;
  return { name, index, slot, lost, restoreAt, unheardSince, port: durablePart(member.port) };
}

/** A driver that knows no speed knows no duplex either. */
export function isHalfDuplex(status: LinkStatus): boolean {
  return !status.fullDuplex && status.speed !== null;
}

export function sendSlowPdu({ name, status }: Member, payload: Buffer): Effect[] {
  return status?.up ? [{ kind: "send", interface: name, frame: slowFrame(status.mac, payload) }] : [];
}

export function sendLacpdu(member: Member, pdu: Lacpdu | null): readonly Effect[] {
  if (pdu === null) return [];
  member.counters["lacp-out-pkts"]++;
  const { lastSent, status } = member;
  if (lastSent?.pdu === pdu && lastSent.status === status) return lastSent.effects;
  member.lastSent = { pdu, status, effects: sendSlowPdu(member, encodeLacpdu(pdu)) };
  return member.lastSent.effects;
}

/** The Marker responder (802.1AX 6.5.4.2). */
export function answerMarker(member: Member, pdu: MarkerPdu): Effect[] {
  member.counters[pdu.response ? "marker-response-pdu-rx" : "marker-pdu-rx"]++;
  const effects = pdu.response ? [] : sendSlowPdu(member, encodeMarker({ ...pdu, response: true }));
  member.counters["marker-response-pdu-tx"] += effects.length;
  return effects;
}

export function lowestFree(isTaken: (number: number) => boolean): number {
  let number = 1;
  while (isTaken(number)) number++;
  return number;
}
