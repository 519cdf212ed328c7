/** What must hold once faults have stopped. It is judged from the cabling, not from what the systems believe. */
import type { MslacpView } from "../../../protocols/mslacp/view.js";
import { segmentOf } from "../ethernet-switch.js";
import type { Host } from "../host.js";
import type { Invariant } from "../world.js";
import { type Member, randomFlow, type Testbed } from "./testbed.js";

export interface Complaint {
  invariant: Invariant;
  detail: string;
}

/** Enough for a frame to cross the testbed once no cable is slowed down. */
const FLIGHT_TIME = 1;

/** The running systems that peer links join. */
function groupsOf({ members, peerCables }: Testbed): Member[][] {
  const waiting = new Set(members.filter(({ machine }) => machine.running));
  const groups: Member[][] = [];
  for (const first of waiting) {
    const group = [first];
    waiting.delete(first);
    for (const { machine } of group) {
      const plugs = [...machine.plugs.values()].filter(({ cable }) => peerCables.includes(cable));
      const reached = plugs.flatMap(segmentOf).map(({ node }) => node);
      group.push(...members.filter((other) => reached.includes(other.machine) && waiting.delete(other)));
    }
    groups.push(group);
  }
  return groups;
}

function partnerHosts({ partners }: Testbed, group: Member[]): Host[] {
  return partners
    .filter(({ links }) => links.some(({ cable, member }) => cable.carries && group.includes(member)))
    .map(({ host }) => host);
}

/** In one random VLAN each: a unicast to the next host, which tests what was learned, and a broadcast. */
function undelivered({ sim }: Testbed, hosts: Host[]): string | null {
  const order = sim.random.shuffled(hosts);
  const sent = order.flatMap((from, index) => {
    const next = order[(index + 1) % order.length] ?? from;
    const options = randomFlow(sim.random);
    if (next === from) return [];
    return [
      { packet: from.send(next, options), receivers: [next] },
      { packet: from.send("broadcast", options), receivers: order.filter((host) => host !== from) },
    ];
  });
  sim.run(FLIGHT_TIME);
  for (const { packet, receivers } of sent) {
    const missed = receivers.find(({ name }) => !packet.deliveries.has(name));
    if (missed) return `${packet.description} did not reach ${missed.name} (${packet.drops.join(", ")})`;
  }
  return null;
}

function deliveryFault(bed: Testbed, groups: Member[][]): string | null {
  const own = (group: Member[]): Host[] => group.map(({ host }) => host);
  const whole = (group: Member[]): string | null =>
    undelivered(bed, [...own(group), ...partnerHosts(bed, group)]);
  if (groups.length === 1) return groups.map(whole)[0] ?? null;
  const inner = groups.map((group) => undelivered(bed, own(group))).find((fault) => fault !== null);
  if (inner !== undefined || !bed.keepalive) return inner ?? null;
  // In a split brain one side keeps the links, and it is never one that has none.
  const faults = groups.filter((group) => partnerHosts(bed, group).length > 0).map(whole);
  return faults.includes(null) ? null : (faults[0] ?? null);
}

function roleFault({ sim, protocol }: Testbed, group: Member[]): string | null {
  const names = group.map(({ machine }) => machine.name).join(", ");
  if (protocol === "drcp") {
    const apart = group.some(
      ({ machine }) => machine.system.forwarding.portal?.peers.length !== group.length - 1,
    );
    return apart ? `${names} are joined, but not all have formed the portal` : null;
  }
  const views = group.map(({ machine }) => machine.system.showPortal(sim.now));
  for (const lag of new Set(group.flatMap(({ lags }) => Object.keys(lags)))) {
    const masters = views.filter((view) => (view as Partial<MslacpView>).mslags?.[lag]?.role === "master");
    if (masters.length !== 1) return `${lag} has ${masters.length} masters among ${names}`;
  }
  return null;
}

/** Sends test frames, and so runs the simulation for a few milliseconds. */
export function complaintOf(bed: Testbed): Complaint | null {
  const groups = groupsOf(bed);
  const detail = deliveryFault(bed, groups);
  if (detail !== null) return { invariant: "undelivered", detail };
  const roles = groups.map((group) => roleFault(bed, group)).find((fault) => fault !== null);
  return roles === undefined ? null : { invariant: "unsettled", detail: roles };
}
