/** What `show portal` prints under MSLACP. */
import type { Mac } from "../../base/wire/mac.js";
import type { WatchView } from "../../portal/liveness/neighbour-watch.js";
import type { PortalView, RemoteLag } from "../../portal/protocol.js";
import type { Phase, Role } from "./election.js";
import type { Mslag } from "./mslag.js";
import { Forced } from "./packets.js";
import { type Part, slaveRecord } from "./roster.js";

export interface MslagPortView {
  system: Mac;
  index: number;
  /** Only this system's own ports have a known name. */
  interface: string | null;
  "port-num": number | null;
  "port-priority": number | null;
  up: boolean;
  /** The bits of the Forced Port State. */
  forced: string[];
  "partner-id": Mac | null;
}

export interface MslagView {
  id: number;
  role: Role;
  phase: Phase;
  master: Mac | null;
  backup: Mac | null;
  "system-id": Mac | null;
  "system-priority": number | null;
  "aggregator-id": Mac | null;
  /** The number of distributing links of each system that has the MSLAG. */
  "active-links": Record<Mac, number>;
  /** A master lists every system's ports, a backup its own and the slaves', a slave its own. */
  ports: MslagPortView[];
}

export interface MslacpView extends PortalView, WatchView {
  protocol: "mslacp";
  /** The role in the MSLAG with the lowest id. */
  role: Role;
  system: Mac;
  priority: number;
  authentication: string;
  "peer-link": { name: string; up: boolean; vlan: number | null };
  warnings: string[];
  neighbors: { system: Mac; live: boolean; "last-heard": number; "fdb-synchronized": boolean }[];
  mslags: Record<string, MslagView>;
  "foreign-mslags": { id: number; "active-links": Record<Mac, number> }[];
  counters: Record<string, number>;
}

export function activeLinks(remotes: readonly Pick<RemoteLag, "system" | "advert">[]): Record<Mac, number> {
  return Object.fromEntries(remotes.map(({ system, advert }) => [system, advert.activeLinks.length]));
}

export function forcedNames(forced: number): string[] {
  return Object.entries(Forced).flatMap(([name, bit]) => (forced & bit ? [name] : []));
}

function portViews(part: Part, nameOf: (index: number) => string | null): MslagPortView[] {
  return slaveRecord(part).ports.map(({ index, status, assigned, partner }) => ({
    system: part.system.mac,
    index,
    interface: nameOf(index),
    "port-num": assigned?.number ?? null,
    "port-priority": assigned?.priority ?? null,
    up: status.up,
    forced: forcedNames(assigned?.forced ?? 0),
    "partner-id": partner?.system.mac ?? null,
  }));
}

export function mslagView({
  lag,
  election,
  identity,
  aggregator,
  system,
  remotes,
  own,
  roster,
}: Mslag): MslagView {
  const others = election.role === "slave" ? [] : [...roster.members.values()];
  others.sort((a, b) => (a.system.mac < b.system.mac ? -1 : 1));
  return {
    id: lag.id,
    role: election.role,
    phase: election.phase,
    master: election.master,
    backup: election.backup,
    "system-id": identity?.mac ?? null,
    "system-priority": identity?.priority ?? null,
    "aggregator-id": aggregator,
    "active-links": activeLinks([{ system: system.mac, advert: lag.advert }, ...remotes]),
    ports: [
      ...portViews(own, (index) => lag.members.find((member) => member.index === index)?.name ?? null),
      ...others.flatMap((member) => portViews(member, () => null)),
    ],
  };
}
