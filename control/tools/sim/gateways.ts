/** The invariant that a conversation has at most one gateway among systems that exchange frames. */
import { isDeepStrictEqual } from "node:util";
import { choiceFor, type ForwardingState, type Gateway, type LagPort } from "../../base/model/forwarding.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";

/** Tables are immutable and often shared, so each pair of them is compared once. */
const compared = new WeakMap<Uint8Array, WeakMap<Uint8Array, Map<number, number>>>();

function firstOverlap(ours: Uint8Array, ourPick: number, theirs: Uint8Array, theirPick: number): number {
  const byTheirs = compared.get(ours) ?? new WeakMap<Uint8Array, Map<number, number>>();
  const byPicks = byTheirs.get(theirs) ?? new Map<number, number>();
  const key = ourPick * 256 + theirPick;
  let id = byPicks.get(key);
  if (id !== undefined) return id;
  for (id = 0; id < CONVERSATIONS; id++) if (ours[id] === ourPick && theirs[id] === theirPick) break;
  compared.set(ours, byTheirs.set(theirs, byPicks.set(key, id)));
  return id;
}

function holdsAny(gateway: Gateway | null, system: Mac): boolean {
  return gateway === null || gateway.systems.picks.some((_, id) => choiceFor(gateway.systems, id) === system);
}

function sharedConversation(ours: Gateway | null, we: Mac, theirs: Gateway | null, they: Mac): string | null {
  if (ours === null || theirs === null || !isDeepStrictEqual(ours.classifier, theirs.classifier)) {
    return holdsAny(ours, we) && holdsAny(theirs, they)
      ? "conversations that they classify differently"
      : null;
  }
  const [ourPick, theirPick] = [ours.systems.choices.indexOf(we), theirs.systems.choices.indexOf(they)];
  if (ourPick < 0 || theirPick < 0) return null;
  const id = firstOverlap(ours.systems.picks, ourPick, theirs.systems.picks, theirPick);
  return id < CONVERSATIONS ? `conversation ${id}` : null;
}

function carriesFrames(lag: LagPort): boolean {
  return lag.links.choices.length > 0 || lag.members.some((member) => member.collecting);
}

function portalLags(state: ForwardingState, peer: Mac): LagPort[] {
  if (state.portal?.style !== "gateway" || !state.portal.peers.some(({ system }) => system === peer))
    return [];
  return state.ports.filter(
    (port): port is LagPort => port.kind === "lag" && port.id !== null && carriesFrames(port),
  );
}

/** What both systems are the gateway of, if each accepts the other's frames; else null. */
export function sharedGateway(ours: ForwardingState, theirs: ForwardingState): string | null {
  const theirLags = portalLags(theirs, ours.system);
  for (const lag of portalLags(ours, theirs.system)) {
    const twin = theirLags.find(({ id }) => id === lag.id);
    const shared = twin && sharedConversation(lag.gateway, ours.system, twin.gateway, theirs.system);
    if (shared) return `${shared} of LAG ${lag.name}`;
  }
  return null;
}
