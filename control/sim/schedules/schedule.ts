/** One random schedule: a seed decides the portal, its faults and its traffic. Times are in milliseconds. */
import { Simulation, type SimulationOptions } from "../simulation.js";
import { type Fault, injectFault } from "./faults.js";
import { type Complaint, complaintOf } from "./quiet.js";
import { hostsOf, TAGGED_VLANS, type Testbed } from "./testbed.js";
import { drcpTestbed, mslacpTestbed } from "./topologies.js";

export type Protocol = Testbed["protocol"];

const MOST_FAULTS = 6;
/** From a race inside one exchange of packets to the protocols' own timeouts. */
const Gap = { least: 0.05, most: 4000 } as const;
const SETTLING_LIMIT = 60_000;
/** A portal counts as quiet when all is well twice, this far apart. */
const CONFIRMATION = 1100;

export interface Outcome {
  sim: Simulation;
  /** A broken invariant, or an exception from a core. */
  failure: Error | null;
}

function sendRandomFrame(bed: Testbed): void {
  const { random } = bed.sim;
  const from = (random.chance(0.5) ? random.pick(bed.partners) : random.pick(bed.members)).host;
  const to = random.pick(hostsOf(bed));
  const options = { vlan: random.pick([0, ...TAGGED_VLANS]) || undefined, flow: random.integer(0, 65535) };
  from.send(to === from || random.chance(0.6) ? "broadcast" : to, options);
}

function settle(bed: Testbed, confirmations: number): void {
  const { sim } = bed;
  const limit = sim.now + SETTLING_LIMIT;
  let complaint: Complaint | null = null;
  for (let good = 0, wait = 250; good <= confirmations; wait *= 1.5) {
    if (complaint !== null && sim.now > limit) return sim.violate(complaint.invariant, complaint.detail);
    sim.run(good > 0 ? CONFIRMATION : wait);
    complaint = complaintOf(bed);
    good = complaint === null ? good + 1 : 0;
  }
}

function play(bed: Testbed): void {
  const { sim } = bed;
  const { random } = sim;
  for (const { machine } of bed.members.filter(() => random.chance(0.2))) {
    machine.powerOff();
    sim.clock.after(random.scale(1, 2000), () => machine.boot());
  }
  if (random.chance(0.8)) settle(bed, 0);
  let open: Fault[] = [];
  for (let left = random.integer(1, MOST_FAULTS); left > 0; left--) {
    sendRandomFrame(bed);
    sim.run(random.scale(0.01, 0.3));
    open.push(injectFault(bed));
    sim.run(random.scale(Gap.least, Gap.most));
    const ending = open.filter(() => random.chance(0.35));
    open = open.filter((fault) => !ending.includes(fault));
    for (const fault of ending) fault.undo();
  }
  sim.runUntil(() => !bed.members.some(({ machine }) => machine.recovering), SETTLING_LIMIT, 100);
  for (const fault of open) if (!fault.lasting || random.chance(0.5)) fault.undo();
  for (const { machine } of bed.members)
    if (machine.running && machine.system.showPortal(sim.now).drained) machine.drain(false);
  settle(bed, 1);
}

export function runSchedule(protocol: Protocol, seed: number, options: SimulationOptions = {}): Outcome {
  let framesDue = 0;
  // Frames follow each change of a forwarding state closely, since that is when systems disagree.
  const onChange = (): void => {
    if (framesDue >= 2) return;
    framesDue++;
    sim.clock.after(sim.random.scale(0.001, 0.3), () => {
      framesDue--;
      sendRandomFrame(bed);
    });
  };
  const sim: Simulation = new Simulation({ ...options, seed, onChange });
  const bed = protocol === "drcp" ? drcpTestbed(sim) : mslacpTestbed(sim);
  try {
    play(bed);
    return { sim, failure: null };
  } catch (error) {
    return { sim, failure: error instanceof Error ? error : new Error(String(error)) };
  }
}
