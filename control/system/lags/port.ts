/** A LAG as the data plane sees it. */
import {
  type Classifier,
  foreignLagName,
  type Gateway,
  type LagPort,
  type VlanMembership,
} from "../../base/model/forwarding.js";
import { keep } from "../../base/model/keep.js";
import { type Mac, macToNumber } from "../../base/wire/mac.js";
import type { RemoteLag } from "../../portal/protocol.js";
import { planFor } from "../../protocols/conversations/plan.js";
import { acceptsFrames, distributes } from "../../protocols/lacp/port.js";
import type { Lag } from "./lag.js";
import {
  type Link,
  type LinkTable,
  remoteLinks,
  spreadOver,
  spreadOverSystems,
  tableOf,
  withoutHoles,
} from "./link-tables.js";
import type { Member } from "./member.js";

const EVERY_VLAN: VlanMembership = {
  tagged: Array.from({ length: 4094 }, (_, vid) => vid + 1),
  native: null,
};

/** If two stages hashed alike, the second would put all that it got from one link on one link. */
function ownHash(system: Mac): Classifier {
  return { algorithm: "flow-hash", seed: (macToNumber(system) % 0x7fff_ffff) + 1 };
}

function tablesOf(lag: Lag): { links: LinkTable; localLinks: LinkTable } {
  const plan = planFor(lag.config);
  const active = lag.members.filter(({ port }) => distributes(port));
  const numbered = (numberOf: (member: Member) => number): Link[] =>
    active.map((member) => ({
      number: numberOf(member),
      system: lag.id === null ? null : lag.surroundings.number,
      egress: { member: member.name },
    }));
  const local = numbered(({ linkNumber }) => linkNumber);
  const mapped = lag.config["link-map"] !== "spread" || lag.config.picking !== undefined;
  const alone = lag.remotes.length === 0 && (mapped || plan.port.classifier !== null);
  if (!lag.isInFallback && (alone || (lag.hasOneLinkMap && plan.port.classifier !== null))) {
    const remote = remoteLinks(lag.remotes);
    const localLinks = tableOf(plan, local, remote);
    return { links: remote.length === 0 ? localLinks : tableOf(plan, [...local, ...remote]), localLinks };
  }
  // No other system follows this map, so a conversation that it gives to their links must leave here.
  const spread = spreadOver(numbered(({ slot }) => slot));
  const localLinks = mapped ? withoutHoles(tableOf(plan, local), spread) : spread;
  return { links: active.length > 0 ? localLinks : spreadOverSystems(lag.remotes), localLinks };
}

function discardsWrong(lag: Lag): boolean {
  if (!lag.wouldDiscardWrong || lag.isInFallback) return false;
  return lag.remotes.length === 0 || (lag.hasOneLinkMap && (lag.directive?.othersDiscardWrong ?? false));
}

export function lagPort(lag: Lag, vlans: LagPort["vlans"], old: LagPort | null): LagPort {
  const tables = tablesOf(lag);
  const localLinks = keep(old?.localLinks, tables.localLinks);
  const members = lag.members.map(({ name, port }) => ({ name, collecting: acceptsFrames(port) }));
  const classifier = planFor(lag.config).port.classifier ?? ownHash(lag.surroundings.system.mac);
  const port: LagPort = {
    kind: "lag",
    name: lag.name,
    id: lag.id,
    vlans: keep(old?.vlans, vlans),
    members: keep(old?.members, members),
    classifier: keep(old?.classifier, classifier),
    links: tables.links === tables.localLinks ? localLinks : keep(old?.links, tables.links),
    localLinks,
    discardWrong: discardsWrong(lag),
    gateway: lag.directive?.gateway ?? null,
  };
  return keep(old, port);
}

/** Its VLANs are not known here. The system that sends a frame out checks them. */
export function foreignLagPort(
  id: number,
  remotes: readonly RemoteLag[],
  gateway: Gateway | null,
  system: Mac,
): LagPort {
  return {
    kind: "lag",
    name: foreignLagName(id),
    id,
    vlans: EVERY_VLAN,
    members: [],
    classifier: ownHash(system),
    links: spreadOverSystems(remotes),
    localLinks: spreadOver([]),
    discardWrong: false,
    gateway,
  };
}
