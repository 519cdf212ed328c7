/** What the portal protocol is told of a LAG. */
import { keep, keepList } from "../../base/model/keep.js";
import type { LagConfig } from "../../config/schema.js";
import { FABRIC } from "../../portal/evpn/config.js";
import type { LagAdvert, LocalLag, LocalMember } from "../../portal/protocol.js";
import { actorState } from "../../protocols/lacp/port.js";
import type { Lag } from "./lag.js";
import type { Member } from "./member.js";

export function smallestMtu({ members }: Lag): number | null {
  const mtus = members.flatMap(({ status }) => status?.mtu ?? []);
  return mtus.length === 0 ? null : Math.min(...mtus);
}

function reportMember(lag: Lag, member: Member): LocalMember {
  return {
    name: member.name,
    index: member.index,
    portPriority: lag.priorityOf(member),
    status: member.status,
    partner: member.port.heard?.actor ?? null,
    actorState: actorState(member.port),
    usable: lag.isUsable(member),
  };
}

/** A link that is handing over is left out: that is how the others learn to stop sending to it. */
function advertOf(lag: Lag): LagAdvert {
  return {
    activeLinks: lag.members
      .filter(({ port }) => port.mux === "distributing")
      .map(({ linkNumber }) => linkNumber)
      .sort((a, b) => a - b),
    readyLinks: lag.readyLinks,
    hearsPartner: lag.members.some(({ port }) => port.heard !== null),
    fallback: lag.fallback.phase,
  };
}

export function reportLag(lag: Lag, id: number, old: LocalLag<LagConfig> | null): LocalLag<LagConfig> {
  const members = lag.members.map((member, place) => keep(old?.members[place], reportMember(lag, member)));
  const report: LocalLag<LagConfig> = {
    name: lag.name,
    id,
    config: lag.config,
    members: keepList(old?.members ?? [], members),
    partner: keep(old?.partner, lag.partner && { system: lag.partner.system, key: lag.partner.key }),
    advert: keep(old?.advert, advertOf(lag)),
    discardWrong: lag.wouldDiscardWrong,
    isolated: lag.lacksUplinks,
    mtu: smallestMtu(lag),
    ...(lag.config.track.includes(FABRIC.underlay) && {
      fabric: { outdone: lag.uplinksDown && lag.workedElsewhere },
    }),
  };
  return keep(old, report);
}
