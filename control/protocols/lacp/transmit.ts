/** The Transmit machine (802.1AX 6.4.16). NTT also follows from comparing the port with what it last said. */
import { ZERO_MAC } from "../../base/wire/mac.js";
import { type Lacpdu, type PortIdentity, sameIdentity, State } from "./pdu.js";
import { maySpeak, periodicDue } from "./periodic.js";
import { actorInfo, actorState, inSync, partnerCountsOnUs, partnerState, type Port } from "./port.js";
import { FAST_PERIODIC_TIME } from "./timers.js";

const DEFAULT_PARTNER: PortIdentity = {
  system: { priority: 0, mac: ZERO_MAC },
  key: 0,
  portPriority: 0,
  portNumber: 0,
};

/** The bits that the partner acts on. */
const URGENT_BITS = State["lacp-activity"] | State["lacp-timeout"] | State.synchronization | State.collecting;

/**
 * When the next LACPDU should leave. Three may leave in a second; those that the partner does not act on use
 * only two of the three, which keeps one free for taking the link out of sync.
 */
export function transmitDue(port: Port): number {
  const { actor, announced, sentAt } = port;
  if (actor === null || !maySpeak(port)) return Infinity;
  const urgently = sentAt[2] + FAST_PERIODIC_TIME;
  if (port.silent) return partnerCountsOnUs(port) ? urgently : Infinity;
  if (announced === null || !sameIdentity(actor, announced)) return urgently;
  // Coming up takes three: hello, in sync, collecting. An answer in between would delay the last by a second.
  const standingBy = port.heard !== null && !inSync(port) && !partnerCountsOnUs(port);
  if (port.ntt) return standingBy ? sentAt[0] + FAST_PERIODIC_TIME : urgently;
  const changed = actorState(port) ^ announced.state;
  if ((changed & URGENT_BITS) !== 0) return urgently;
  const atLeisure = sentAt[1] + FAST_PERIODIC_TIME;
  return changed === 0 ? Math.max(periodicDue(port), atLeisure) : atLeisure;
}

/** It keeps its identity while it is unchanged. */
function compose(port: Port): Lacpdu | null {
  const { said, heard, conversations } = port;
  const state = partnerState(port);
  if (said?.actor === port.actor && said.heard === heard && said.pdu.conversations === conversations)
    if (said.pdu.actor.state === actorState(port) && said.pdu.partner.state === state) return said.pdu;
  const actor = actorInfo(port);
  if (actor === null) return null;
  const partner = { ...(heard?.actor ?? DEFAULT_PARTNER), state };
  const pdu = {
    version: conversations === null ? 1 : 2,
    actor,
    partner,
    collectorMaxDelay: 0,
    conversations,
  };
  port.said = { actor: port.actor, heard, pdu };
  return pdu;
}

function send(port: Port, now: number): Lacpdu | null {
  const pdu = compose(port);
  if (pdu === null) return null;
  port.ntt = false;
  port.announced = pdu.actor;
  port.sentAt = [now, port.sentAt[0], port.sentAt[1]];
  return pdu;
}

export function transmit(port: Port, now: number): Lacpdu | null {
  return transmitDue(port) <= now ? send(port, now) : null;
}

/** The last LACPDU of a port that has left its aggregator for good. It cannot wait for the rate limit. */
export function transmitFarewell(port: Port, now: number): Lacpdu | null {
  return maySpeak(port) && partnerCountsOnUs(port) ? send(port, now) : null;
}
