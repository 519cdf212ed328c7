/** Sends test frames through a group of systems, and has them compared with one switch. */
import { isDeepStrictEqual } from "node:util";
import type { VlanMembership } from "../../../base/model/forwarding.js";
import type { SendOptions, Station } from "../host.js";
import type { Machine } from "../machine.js";
import { compare, type Outlet, type TestFrame } from "../oracle/compare.js";
import type { Knowledge } from "../oracle/ideal-fdb.js";
import { lagPlace, portPlace } from "../oracle/oracle.js";
import type { Complaint } from "../world.js";
import { EVERY_TAG, type Member, NATIVE_VLAN, randomFlow, TAGGED_VLANS, type Testbed } from "./testbed.js";

/** Enough for a frame to cross the testbed once no cable is slowed down. */
const FLIGHT_TIME = 1;
/** Where settings differ, each VLAN is tried with this many flows, since a flow takes one way only. */
const FLOWS = 4;
const PORT_VLANS: VlanMembership = { native: NATIVE_VLAN, tagged: TAGGED_VLANS };
const UNKNOWN: Knowledge = { places: [], mayFlood: true };

/** The single ports of these systems that have a host. */
export function portOutlets({ roamer }: Testbed, group: Member[]): Outlet[] {
  return group.flatMap(({ machine, host }) =>
    [host, roamer]
      .filter(({ plug }) => plug.far.node === machine)
      .map((one) => ({ place: portPlace(machine, one.plug.far.name), host: one, settings: [PORT_VLANS] })),
  );
}

function settingsOf({ config }: Machine, id: number): VlanMembership[] {
  const lags = Object.values(config.lags).filter((lag) => lag.id === id);
  return lags.map((lag) => ({ native: lag["native-vlan"], tagged: lag.vlans }));
}

/** The LAGs that have a sound cable to one of these systems. */
export function lagOutlets({ partners }: Testbed, group: Member[]): Outlet[] {
  return partners
    .filter(({ links }) => links.some(({ cable, member }) => cable.sound && group.includes(member)))
    .map(({ id, host }) => {
      const all = group.flatMap(({ machine }) => settingsOf(machine, id));
      const settings = all.filter(
        (one, at) => all.findIndex((other) => isDeepStrictEqual(one, other)) === at,
      );
      return { place: lagPlace(id), host, settings };
    });
}

function testFrame(
  from: Outlet,
  to: Station | "broadcast",
  options: SendOptions,
  knowledge: TestFrame["knowledge"] = () => UNKNOWN,
): TestFrame {
  return { packet: from.host.send(to, options), from, tag: options.vlan ?? null, knowledge };
}

export function unmanagedOutlets({ strays }: Testbed): Outlet[] {
  return strays.switchAttached
    ? [{ place: "the unmanaged switch", host: strays.host, settings: [PORT_VLANS] }]
    : [];
}

/** From each host, in one random VLAN: a unicast to the next, which tests what was learned, and a broadcast. */
function betweenHosts({ sim }: Testbed, outlets: Outlet[]): TestFrame[] {
  const order = sim.random.shuffled(outlets);
  return order.flatMap((from, index) => {
    const { host, place } = order[(index + 1) % order.length] ?? from;
    const options = randomFlow(sim.random);
    return [
      testFrame(from, host, options, () => ({ places: [place], mayFlood: true })),
      testFrame(from, "broadcast", options),
    ];
  });
}

function inEveryVlan({ sim }: Testbed, outlets: Outlet[]): TestFrame[] {
  if (outlets.every(({ settings }) => settings.length === 1)) return [];
  const vlans = Array.from({ length: FLOWS }, () => EVERY_TAG).flat();
  return outlets.flatMap((from) =>
    vlans.map((vlan) => testFrame(from, "broadcast", { ...randomFlow(sim.random), vlan })),
  );
}

/** Guests do not answer, so these frames teach the portal nothing about them. */
function toGuests({ sim, guests, oracle }: Testbed, outlets: Outlet[]): TestFrame[] {
  return guests.flatMap((guest) => {
    const knowledge = (vlan: number): Knowledge => oracle.fdb.knowledgeOf({ mac: guest.mac, vlan }, sim.now);
    return outlets.map((from) =>
      testFrame(from, guest, { ...randomFlow(sim.random), vlan: guest.vlan }, knowledge),
    );
  });
}

function judge(bed: Testbed, outlets: Outlet[], frames: TestFrame[]): Complaint | null {
  bed.sim.run(FLIGHT_TIME);
  return compare(outlets, frames);
}

export function deliveryFault(bed: Testbed, outlets: Outlet[]): Complaint | null {
  // After a loop, any switch has addresses on the wrong ports until their owners speak.
  if (bed.strays.looped) {
    for (const { host } of outlets) for (const vlan of EVERY_TAG) host.send("broadcast", { vlan });
    bed.sim.run(FLIGHT_TIME);
  }
  return judge(bed, outlets, [...betweenHosts(bed, outlets), ...inEveryVlan(bed, outlets)]);
}

export function learningFault(bed: Testbed, outlets: Outlet[]): Complaint | null {
  return judge(bed, outlets, toGuests(bed, outlets));
}
