/** The faults that a random schedule draws from. */
import type { Cable } from "../cable.js";
import { SOUND_KEEPALIVE } from "../keepalive-network.js";
import { congest } from "./congestion.js";
import { configOf, type Member, type Testbed } from "./testbed.js";

export interface Fault {
  undo(): void;
  /** A portal must work with it for ever, so a schedule may end without undoing it. */
  lasting: boolean;
}

const OVER: Fault = { undo: () => undefined, lasting: true };
const GOOD = { delay: 0.05, jitter: 0, loss: 0 };

const PORT_CHANGES = [
  { "port-algorithm": "c-vid" },
  { "port-algorithm": "flow-hash" },
  { "link-map": "two-plus-n" },
];
const VLAN_CHANGES = [
  { vlans: [11, 12], "native-vlan": 1 },
  { vlans: [10, 11], "native-vlan": 1 },
  { vlans: [11, 12], "native-vlan": 10 },
  { vlans: [10, 11, 12], "native-vlan": "none" },
];
const GATEWAY_CHANGES = [
  { "gateway-algorithm": "flow-hash" },
  { "gateway-algorithm": "s-vid" },
  { "gateway-map": [{ conversations: "all", systems: [3, 2, 1] }] },
  { "gateway-map": [{ conversations: "odd", systems: [1, 3, 2] }] },
];

function anyMember({ sim, members }: Testbed): Member {
  return sim.random.pick(members);
}

function anyCable({ sim, partners, peerCables }: Testbed): Cable {
  const { random } = sim;
  return peerCables.length > 0 && random.chance(0.6)
    ? random.pick(peerCables)
    : random.pick(random.pick(partners).links).cable;
}

/** Up to a little over twice the lease. */
function outage({ sim }: Testbed): number {
  return Math.round(sim.random.scale(5, 2500));
}

function impair(bed: Testbed, conditions: Partial<typeof GOOD>): Fault {
  const cable = anyCable(bed);
  cable.impair(conditions);
  return { undo: () => cable.impair(GOOD), lasting: false };
}

function impairKeepalive({ sim }: Testbed, conditions: Partial<typeof GOOD>, lasting: boolean): Fault {
  sim.keepalive.impair(conditions);
  return { undo: () => sim.keepalive.impair(SOUND_KEEPALIVE), lasting };
}

function changeLag(bed: Testbed, change: object, undone: object | null): Fault {
  const member = anyMember(bed);
  const lags = Object.values(member.lags);
  if (lags.length === 0) return OVER;
  const lag = bed.sim.random.pick(lags);
  const before = Object.fromEntries(Object.keys(change).map((key) => [key, lag[key]]));
  const reload = (keys: object): void => {
    Object.assign(lag, keys);
    member.machine.reconfigure(configOf(member));
    bed.sim.log(member.machine.name, "action", `LAG ${String(lag.id)} now has ${JSON.stringify(keys)}`);
  };
  reload(change);
  return { undo: () => reload(undone ?? before), lasting: undone === null };
}

function stop(bed: Testbed, how: (member: Member) => void, lasting: boolean): Fault {
  const member = anyMember(bed);
  how(member);
  return { undo: () => member.machine.boot(), lasting };
}

const FAULTS = {
  cut(bed) {
    const cable = anyCable(bed);
    cable.cut();
    return { undo: () => cable.mend(), lasting: true };
  },
  silence: (bed) => impair(bed, { loss: 1 }),
  loss: (bed) => impair(bed, { loss: bed.sim.random.pick([0.1, 0.3, 0.6]) }),
  delay: (bed) => impair(bed, { delay: bed.sim.random.pick([0.5, 2, 5]) }),
  reorder: (bed) => impair(bed, { jitter: bed.sim.random.pick([1, 10, 100]) }),
  "one-way"(bed) {
    const plug = bed.sim.random.pick(anyCable(bed).ends);
    plug.setMute(true);
    return { undo: () => plug.setMute(false), lasting: false };
  },
  congestion: (bed) =>
    bed.peerCables.length === 0
      ? OVER
      : { undo: congest(bed, bed.sim.random.pick(bed.peerCables)), lasting: false },
  crash: (bed) => stop(bed, ({ machine }) => machine.crash(), true),
  /** Nothing can tell the partner of a static LAG. */
  freeze: (bed) =>
    stop(
      bed,
      ({ machine }) => machine.crash({ keepCarrier: true }),
      bed.partners.every(({ lacp }) => lacp),
    ),
  leave: (bed) => stop(bed, ({ machine }) => machine.leave(), true),
  restart(bed) {
    anyMember(bed).machine.restartDaemon(outage(bed));
    return OVER;
  },
  hang(bed) {
    anyMember(bed).machine.hang(outage(bed));
    return OVER;
  },
  /** A daemon on a busy machine, which stalls again and again. */
  starve(bed) {
    const { machine } = anyMember(bed);
    const { clock, random } = bed.sim;
    let over = false;
    const stall = (): void => {
      const duration = Math.round(random.scale(5, 90));
      if (over) return;
      machine.hang(duration);
      clock.after(duration + random.scale(5, 300), stall);
    };
    stall();
    return { undo: () => (over = true), lasting: false };
  },
  drain(bed) {
    const { machine } = anyMember(bed);
    machine.drain(true);
    // A daemon that is restarting would not hear it, and would come back drained.
    const undo = (): void => (machine.recovering ? bed.sim.clock.after(10, undo) : machine.drain(false));
    return { undo, lasting: false };
  },
  keepalive(bed) {
    const { machine } = anyMember(bed);
    bed.sim.keepalive.cut(machine);
    return { undo: () => bed.sim.keepalive.mend(machine), lasting: true };
  },
  "keepalive-delay": (bed) => impairKeepalive(bed, { delay: bed.sim.random.pick([5, 20, 20, 100]) }, true),
  "keepalive-loss": (bed) =>
    impairKeepalive(bed, { loss: bed.sim.random.pick([0.1, 0.3]), jitter: 5 }, false),
  /** The schedule takes it away, once it has seen the portal cope. */
  stray({ strays }) {
    if (!strays.present) strays.add();
    return OVER;
  },
  /** A further peer link makes a loopback of a single system, a ring of two of a pair, and a ring of a chain. */
  recable({ sim, members }) {
    const [east, west] = ["east", "west"].map((port) =>
      members.find(({ machine }) => !machine.plugs.has(port)),
    );
    if (east === undefined || west === undefined) return OVER;
    const cable = sim.connect(`${east.machine.name}:east`, `${west.machine.name}:west`);
    sim.log(cable.label, "action", "connected");
    return { undo: () => cable.remove(), lasting: false };
  },
  ports: (bed) => changeLag(bed, bed.sim.random.pick(PORT_CHANGES), null),
  vlans: (bed) => changeLag(bed, bed.sim.random.pick(VLAN_CHANGES), null),
  mtu({ sim, partners }) {
    const { cable } = sim.random.pick(sim.random.pick(partners).links);
    cable.setMtu(1400);
    return { undo: () => cable.setMtu(1500), lasting: true };
  },
  gateways: (bed) => changeLag(bed, bed.sim.random.pick(GATEWAY_CHANGES), null),
  disable: (bed) =>
    changeLag(bed, { "gateway-disabled": bed.sim.random.pick(["all", "odd"]) }, { "gateway-disabled": [] }),
} satisfies Record<string, (bed: Testbed) => Fault>;

export type FaultName = keyof typeof FAULTS;

const COMMON: FaultName[] = [
  "cut",
  "cut",
  "cut",
  "silence",
  "loss",
  "delay",
  "reorder",
  "crash",
  "freeze",
  "leave",
  "restart",
  "hang",
  "drain",
  "keepalive",
  "ports",
  "vlans",
  "mtu",
  "one-way",
  "congestion",
  "starve",
  "keepalive-delay",
  "keepalive-loss",
  "stray",
];
const DRAWS: Record<Testbed["protocol"], FaultName[]> = {
  drcp: [...COMMON, "gateways", "gateways", "disable", "recable"],
  mslacp: COMMON,
};

export function injectFault(bed: Testbed, choices: readonly FaultName[] = DRAWS[bed.protocol]): Fault {
  return FAULTS[bed.sim.random.pick(choices)](bed);
}
