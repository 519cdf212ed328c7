/** Stations that move, fall silent and talk one way, and `xlag clear fdb`. The oracle follows their addresses. */
import type { Host, Station } from "../host.js";
import { nodeMac } from "../interfaces.js";
import { lagPlace, portPlace } from "../oracle/oracle.js";
import type { Simulation } from "../simulation.js";
import { hostsOf, randomFlow, SPARE_PORT, type Testbed } from "./testbed.js";

/** A station that says nothing unless the schedule makes it. */
export interface Guest extends Station {
  /** Where its frames enter the network. Like a virtual machine it can change hosts, and no link notices. */
  host: Host;
  readonly vlan: number | undefined;
}

const GUESTS = 3;
/** Above the number of any node. */
const FIRST_GUEST = 0x1000;
const STREAM_INTERVAL = 900;
/** By then a running daemon has heard that carrier is lost. */
const NOTICED = 2;

/** The first guest is the roaming host itself. */
export function createGuests({ random }: Simulation, roamer: Host, hosts: readonly Host[]): Guest[] {
  const guests = Array.from({ length: GUESTS }, (_, index) => ({
    name: `vm${index + 1}`,
    mac: nodeMac(FIRST_GUEST + index),
    host: random.pick(hosts),
  }));
  return [{ name: "laptop", mac: nodeMac(FIRST_GUEST - 1), host: roamer }, ...guests].map((guest) => ({
    ...guest,
    vlan: randomFlow(random).vlan,
  }));
}

/** Mostly by unicast, which few systems see. */
function speak(bed: Testbed, guest: Guest): void {
  const { random } = bed.sim;
  const to = random.chance(0.25) ? "broadcast" : random.pick(hostsOf(bed));
  const { description } = guest.host.send(to, { ...randomFlow(random), vlan: guest.vlan }, guest);
  bed.sim.log(guest.host.name, "action", `sends ${description}`);
}

/** One guest sends one flow for ever, and gets no answer. */
export function startOneWayFlow(bed: Testbed): void {
  const { clock, random } = bed.sim;
  const guest = random.pick(bed.guests.slice(1));
  const to = random.pick(hostsOf(bed));
  const options = { ...randomFlow(random), vlan: guest.vlan };
  const send = (): void => {
    guest.host.send(to, options, guest);
    clock.after(STREAM_INTERVAL, send);
  };
  clock.after(STREAM_INTERVAL, send);
}

function migrate(bed: Testbed): void {
  const { random } = bed.sim;
  const guest = random.pick(bed.guests.slice(1));
  guest.host = (random.chance(0.6) ? random.pick(bed.partners) : random.pick(bed.members)).host;
  bed.sim.log(guest.name, "action", `moves to ${guest.host.name}`);
  if (random.chance(0.85)) speak(bed, guest);
}

function replug(bed: Testbed): void {
  const { sim, roamer, members, oracle, guests } = bed;
  const { cable, far } = roamer.plug;
  const left = sim.machine(far.node.name);
  cable.remove();
  sim.clock.after(NOTICED, () => {
    if (left.running && !left.plugs.has(SPARE_PORT))
      oracle.fdb.flush((place) => place === portPlace(left, SPARE_PORT));
  });
  const end = portPlace(sim.random.pick(members).machine, SPARE_PORT);
  sim.log(sim.connect(roamer.name, end).label, "action", "connected");
  if (sim.random.chance(0.6)) return;
  sim.run(NOTICED);
  for (const guest of guests) if (guest.host === roamer) speak(bed, guest);
}

function clear({ sim, members, oracle }: Testbed): void {
  const { random } = sim;
  const { machine, lags } = random.pick(members);
  if (!machine.running) return;
  const places = Object.entries(lags).map(([name, { id }]) => [name, lagPlace(Number(id))] as const);
  const [port, place] = random.chance(0.5)
    ? random.pick([...places, ["net", portPlace(machine, "net")]])
    : [];
  const vlan = random.chance(0.3) ? (randomFlow(random).vlan ?? 1) : undefined;
  machine.clearFdb({ port, vlan });
  oracle.fdb.clear(
    (itsPlace, itsVlan) => (place ?? itsPlace) === itsPlace && (vlan ?? itsVlan) === itsVlan,
    sim.now,
  );
}

function talk(bed: Testbed): void {
  speak(bed, bed.sim.random.pick(bed.guests));
}

export function stirStations(bed: Testbed): void {
  bed.sim.random.pick([talk, talk, talk, migrate, migrate, migrate, replug, replug, clear])(bed);
}

/** Ends all doubt about most guests. */
export function introduceGuests(bed: Testbed): void {
  for (const guest of bed.guests) if (bed.sim.random.chance(0.6)) speak(bed, guest);
}
