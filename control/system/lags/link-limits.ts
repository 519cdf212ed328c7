/** min-links and max-links, counted across the portal. */
import type { Mac } from "../../base/wire/mac.js";
import type { RemoteLag } from "../../portal/protocol.js";
import { partnerDecides } from "../../protocols/lacp/agreement.js";
import { OFFER_TIME } from "../../protocols/lacp/mux.js";
import { partnerInSync } from "../../protocols/lacp/port.js";
import type { Member } from "./member.js";
import { because } from "./reasons.js";

function sum(remotes: readonly RemoteLag[], count: (remote: RemoteLag) => number): number {
  return remotes.reduce((total, remote) => total + count(remote), 0);
}

export function remoteReadyLinks(remotes: readonly RemoteLag[]): number {
  return sum(remotes, ({ advert }) => advert.readyLinks);
}

export function remoteActiveLinks(remotes: readonly RemoteLag[]): number {
  return sum(remotes, ({ advert }) => advert.activeLinks.length);
}

/** The Port ID at the end that decides, so that two ends with a limit leave out the same links (6.7.1). */
function rank({ port: { actor, heard }, index }: Member): number {
  const decider = heard !== null && partnerDecides(actor, heard.actor) ? heard.actor : actor;
  return decider === null ? index : decider.portPriority * 0x10000 + decider.portNumber;
}

export function bestFirst(members: readonly Member[]): Member[] {
  return members.toSorted((a, b) => rank(a) - rank(b));
}

/** Systems take turns, lowest MAC first, so that the active links are spread over as many as can be. */
function share(most: number, ready: number, system: Mac, remotes: readonly RemoteLag[]): number {
  const takenBefore = (turn: number): number =>
    turn + sum(remotes, (other) => Math.min(other.advert.readyLinks, turn + Number(other.system < system)));
  let turns = 0;
  while (turns < ready && takenBefore(turns) < most) turns++;
  return turns;
}

/** A link beyond the share keeps working until the one that replaces it does. */
export function holdBeyondMaximum(
  ready: readonly Member[],
  most: number,
  system: Mac,
  remotes: readonly RemoteLag[],
): void {
  const own = share(most, ready.length, system, remotes);
  let active = remoteActiveLinks(remotes);
  bestFirst(ready).forEach((member, place) => {
    const working = member.port.mux === "distributing";
    if (working) active++;
    if (place >= own && (!working || active > most)) member.hold = because.maxLinks(most);
  });
}

/**
 * Two ends with min-links could each hold one link because the other holds another, for ever. So whenever a
 * LAG's prospects improve, the links that the partner refuses count again for a moment.
 */
export class SecondChance {
  until: number | null = null;
  private prospects = Infinity;

  applies(candidates: readonly Member[], remotes: readonly RemoteLag[], now: number): boolean {
    const accepted = candidates.filter(({ port }) => partnerInSync(port));
    const prospects = candidates.length + accepted.length + remoteReadyLinks(remotes);
    if (prospects > this.prospects) this.until = now + OFFER_TIME;
    this.prospects = prospects;
    return this.until !== null && now < this.until;
  }
}

export function holdBelowMinimum(
  ready: readonly Member[],
  least: number,
  remotes: readonly RemoteLag[],
): void {
  const total = ready.length + remoteReadyLinks(remotes);
  if (total < least) for (const member of ready) member.hold = because.minLinks(total, least);
}
