/**
 * Which copies of a flood a system makes.
 *
 * In the active-active style the system that took the frame in assigns every multi-chassis LAG to one
 * system, and writes that into the copies. One system decides alone, so no disagreement can duplicate a frame.
 */
import type { Mac } from "../wire/mac.js";
import { FLOOD_WINDOW, type PeerKind } from "../wire/peer-link.js";
import type { ForwardingState, LagPort, Port } from "./forwarding.js";

export interface PeerCopy {
  system: Mac;
  kind: PeerKind;
  target: number;
  mask: number;
}

export interface FloodPlan {
  /** Ports that this system serves, where they carry the frame's VLAN. */
  ports: Port[];
  /** Copies of a frame that entered the bridged network here. */
  copies: PeerCopy[];
}

/** The other system that floods to a LAG in which this one has no link. */
function designatedSystem(lag: LagPort, id: number): Mac | undefined {
  if (lag.localLinks.choices.length > 0) return undefined;
  const choice = lag.links.choices[id % lag.links.choices.length];
  return choice !== undefined && "system" in choice ? choice.system : undefined;
}

function copiesFor(system: Mac, lagIds: number[], carryNetwork: boolean): PeerCopy[] {
  const windows = new Map<number, number>();
  for (const id of lagIds) {
    const bit = id % FLOOD_WINDOW;
    windows.set(id - bit, ((windows.get(id - bit) ?? 0) | (1 << bit)) >>> 0);
  }
  if (carryNetwork && windows.size === 0) windows.set(0, 0);
  return [...windows].map(([target, mask], index) => ({
    system,
    kind: carryNetwork && index === 0 ? "flood" : "flood-lags",
    target,
    mask,
  }));
}

export function floodPlan({ ports, portal }: ForwardingState): FloodPlan {
  const switched = ports.filter((port) => port.kind === "host" || port.vlans !== "peer-link");
  if (portal === null) return { ports: switched, copies: [] };
  if (portal.style === "gateway") {
    const peers = portal.carryNetwork ? portal.peers : [];
    return {
      ports: switched,
      copies: peers.map(({ system }) => ({ system, kind: "flood-gateways", target: 0, mask: 0 })),
    };
  }
  const assigned = new Map<Mac, number[]>(portal.peers.map(({ system }) => [system, []]));
  const own = switched.filter((port) => {
    if (port.kind !== "lag" || port.id === null) return true;
    const system = designatedSystem(port, port.id);
    if (system !== undefined) assigned.get(system)?.push(port.id);
    return system === undefined;
  });
  return {
    ports: own,
    copies: [...assigned].flatMap(([system, ids]) => copiesFor(system, ids, portal.carryNetwork)),
  };
}
