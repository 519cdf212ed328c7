/** Random valid portals. */
import type { Cable } from "../cable.js";
import { Oracle } from "../oracle/oracle.js";
import type { Random } from "../random.js";
import type { Simulation } from "../simulation.js";
import { createGuests } from "./stations.js";
import { Strays } from "./strays.js";
import {
  configOf,
  type Member,
  type Network,
  type Partner,
  SPARE_PORT,
  TAGGED_VLANS,
  type Testbed,
} from "./testbed.js";
import { VerdictWatch } from "./verdicts.js";

const PORTAL_MAC = "02:00:00:00:00:aa";
/** In seconds. With the short time, addresses age within a run. */
const AGEING = [300, 300, 300, 4];

interface LagPlan {
  id: number;
  name: string;
  keys: Record<string, unknown>;
  /** For each system. */
  links: number[];
}

function indexes(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

function planLags(
  random: Random,
  systems: number,
  presence: number,
  keys: Record<string, unknown>[],
): LagPlan[] {
  return indexes(random.pick([1, 1, 2])).map((lag) => {
    const sure = random.integer(0, systems - 1);
    const links = indexes(systems).map((system) =>
      system === sure || random.chance(presence) ? random.pick([1, 1, 1, 2]) : 0,
    );
    return {
      id: lag + 1,
      name: `lag${lag + 1}`,
      keys: { ...random.pick(keys), ...(random.chance(0.15) && { lacp: { mode: "off" } }) },
      links,
    };
  });
}

function keepaliveOf(system: number, systems: number): object {
  const address = (index: number): string => `198.51.100.${index + 1}`;
  return {
    address: address(system),
    peers: indexes(systems)
      .filter((other) => other !== system)
      .map(address),
  };
}

function addMembers(
  sim: Simulation,
  portals: Record<string, unknown>[],
  plans: LagPlan[],
  keepalive: boolean,
): Member[] {
  const ageing = sim.random.pick(AGEING);
  return portals.map((own, system) => {
    const portal = {
      ...own,
      "startup-wait": 1,
      ...(keepalive && { keepalive: keepaliveOf(system, portals.length) }),
    };
    const lags: Member["lags"] = {};
    plans.forEach(({ id, name, keys, links }) => {
      const members = indexes(links[system] ?? 0).map((link) => `${name}.${link}`);
      if (members.length > 0) lags[name] = { id, members, vlans: TAGGED_VLANS, ...keys };
    });
    const machine = sim.addSystem(`s${system + 1}`, configOf({ portal, lags, ageing }));
    return { machine, portal, lags, ageing, host: sim.addHost(`h${system + 1}`, `${machine.name}:net`) };
  });
}

function addPartner(sim: Simulation, { id, name, keys, links }: LagPlan, members: Member[]): Partner {
  const ends = members.flatMap((member, system) =>
    indexes(links[system] ?? 0).map((link) => ({ member, end: `${member.machine.name}:${name}.${link}` })),
  );
  const up = { members: ends.map((_, index) => `eth${index}`), vlans: TAGGED_VLANS, ...keys };
  const partner = sim.addSystem(`p-${name}`, configOf({ lags: { up } }));
  partner.learns = false;
  return {
    id,
    machine: partner,
    lacp: keys.lacp === undefined,
    host: sim.addHost(`h-${name}`, `${partner.name}:net`),
    links: ends.map(({ member, end }, index) => ({
      member,
      cable: sim.connect(end, `${partner.name}:eth${index}`),
    })),
  };
}

/** Adds the stations that move, and the watchers of the invariants. */
function populated(bed: Network): Testbed {
  const { sim, members, partners } = bed;
  const { machine, ageing } = sim.random.pick(members);
  const roamer = sim.addHost("roamer", `${machine.name}:${SPARE_PORT}`);
  const guests = createGuests(
    sim,
    roamer,
    [...members, ...partners].map(({ host }) => host),
  );
  const oracle = new Oracle(
    members.map((member) => member.machine),
    ageing * 1000,
  );
  const [verdicts, strays] = [new VerdictWatch(bed), new Strays(bed)];
  sim.watchers.push(oracle, verdicts, strays);
  sim.keepalive.pings = sim.random.chance(0.8);
  return { ...bed, roamer, guests, oracle, verdicts, strays };
}

export function drcpTestbed(sim: Simulation): Testbed {
  const { random } = sim;
  const [systems, peerLinks] = random.pick([
    [1, 0],
    [2, 1],
    [2, 1],
    [2, 1],
    [3, 2],
    [3, 2],
    [3, 3],
    [3, 3],
  ] as const);
  const keepalive = systems > 1 && random.chance(0.7);
  const portals = random
    .shuffled([1, 2, 3])
    .slice(0, systems)
    .map((number) => ({ protocol: "drcp", "peer-links": ["east", "west"], mac: PORTAL_MAC, number }));
  const plans = planLags(random, systems, 0.9, [
    {},
    { "gateway-algorithm": "flow-hash" },
    { "port-algorithm": "c-vid", "discard-wrong-conversation": "auto" },
    { "port-algorithm": "flow-hash" },
  ]);
  const members = addMembers(sim, portals, plans, keepalive);
  const peerCables = indexes(peerLinks).map((link) =>
    sim.connect(`s${link + 1}:east`, `s${((link + 1) % systems) + 1}:west`),
  );
  const partners = plans.map((plan) => addPartner(sim, plan, members));
  return populated({ sim, protocol: "drcp", keepalive, members, partners, peerCables });
}

/** A direct link, one switch, or two switches whose trunk can part the group. */
function syncSegment(sim: Simulation, systems: number): Cable[] {
  const { random } = sim;
  if (systems === 2 && random.chance(0.5)) return [sim.connect("s1:sync", "s2:sync")];
  const switches = (random.chance(0.5) ? ["left"] : ["left", "right"]).map(
    (name) => sim.addSwitch(name).name,
  );
  const cables = indexes(systems).map((system) => sim.connect(`s${system + 1}:sync`, random.pick(switches)));
  return switches.length > 1 ? [...cables, sim.connect("left", "right")] : cables;
}

export function mslacpTestbed(sim: Simulation): Testbed {
  const { random } = sim;
  const systems = random.chance(0.85) ? random.integer(2, 4) : random.integer(5, 16);
  const keepalive = random.chance(0.6);
  const shared = {
    protocol: "mslacp",
    "peer-links": ["sync"],
    key: "secret",
    ...(random.chance(0.5) && { mac: PORTAL_MAC }),
  };
  const portals = indexes(systems).map(() => ({ ...shared, priority: random.pick([100, 100, 200]) }));
  const plans = planLags(random, systems, 0.8, [{}]);
  const members = addMembers(sim, portals, plans, keepalive);
  const peerCables = syncSegment(sim, systems);
  const partners = plans.map((plan) => addPartner(sim, plan, members));
  return populated({ sim, protocol: "mslacp", keepalive, members, partners, peerCables });
}
