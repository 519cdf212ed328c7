/**
 * Random schedules. A seed decides a portal and the schedules that it goes through, one after the other:
 * each is a few faults under traffic, and then quiet. Times are in milliseconds.
 */
import { Simulation, type SimulationOptions } from "../simulation.js";
import type { Complaint } from "../world.js";
import { type Fault, type FaultName, injectFault } from "./faults.js";
import { groupsOf } from "./groups.js";
import { complaintOf, disagreementOf } from "./quiet.js";
import { introduceGuests, startOneWayFlow, stirStations } from "./stations.js";
import { LOOP_LIMIT } from "./strays.js";
import { hostsOf, randomFlow, type Testbed } from "./testbed.js";
import { drcpTestbed, mslacpTestbed } from "./topologies.js";

export type Protocol = Testbed["protocol"];

/** Starting a portal costs as much as several schedules, and later ones begin with lasting faults in place. */
export const SCHEDULES_PER_SEED = 10;
const MOST_FAULTS = 4;
/** From a race inside one exchange of packets to the protocols' own timeouts. */
const Gap = { least: 0.05, most: 4000 } as const;
const SETTLING_LIMIT = 60_000;
/** After the last schedule all must still be well this much later: longer than the protocols' timeouts. */
const CONFIRMATION = 3500;

/** Once all is delivered, the systems have this long to agree on addresses. */
const LEARNING_LIMIT = 10_000;

export interface ScheduleOptions extends SimulationOptions {
  /** The faults to draw from; by default all. */
  only?: readonly FaultName[];
  /** False leaves out the comparison with the ideal switch's table, for cores that share no addresses. */
  learning?: boolean;
}

export interface Outcome {
  sim: Simulation;
  /** Schedules begun. */
  schedules: number;
  /** A broken invariant, or an exception from a core. */
  failure: Error | null;
}

function sendRandomFrame(bed: Testbed): void {
  const { random } = bed.sim;
  const from = (random.chance(0.5) ? random.pick(bed.partners) : random.pick(bed.members)).host;
  const to = random.pick(hostsOf(bed));
  from.send(to === from || random.chance(0.6) ? "broadcast" : to, randomFlow(random));
}

/** Tests at growing intervals. `confirmations` more tests must pass after the first that does. */
function awaitNo(
  bed: Testbed,
  test: (bed: Testbed) => Complaint | null,
  patience: number,
  confirmations = 0,
): void {
  const { sim } = bed;
  const limit = sim.now + patience;
  let complaint: Complaint | null = null;
  for (let good = 0, wait = 100; good <= confirmations; wait *= 2) {
    if (complaint !== null && sim.now > limit) return sim.violate(complaint.invariant, complaint.detail);
    sim.run(good > 0 ? CONFIRMATION : wait);
    complaint = test(bed);
    good = complaint === null ? good + 1 : 0;
  }
}

function settle(bed: Testbed, confirmations = 0): void {
  const { sim, strays, verdicts } = bed;
  const whole = (): boolean => groupsOf(bed).length === 1;
  if (strays.present && whole()) {
    awaitNo(bed, complaintOf, SETTLING_LIMIT);
    // Long enough for a blocked port to return, which it must not while the loop is there.
    sim.run(sim.random.pick([1, 1, 3]) * LOOP_LIMIT);
    awaitNo(bed, complaintOf, SETTLING_LIMIT);
  }
  strays.remove();
  awaitNo(bed, complaintOf, SETTLING_LIMIT, confirmations);
  strays.looped = false;
  verdicts.settle(whole());
  sim.log("schedule", "action", "quiet: all is delivered");
}

/** What stations do with no fault about leaves the portal no excuse. */
function compareLearning(bed: Testbed): void {
  for (const next of [introduceGuests, stirStations, null]) {
    awaitNo(bed, disagreementOf, LEARNING_LIMIT);
    next?.(bed);
  }
}

function startUp(bed: Testbed): void {
  const { clock, random } = bed.sim;
  for (const { machine } of bed.members.filter(() => random.chance(0.2))) {
    machine.powerOff();
    clock.after(random.scale(1, 2000), () => machine.boot());
  }
  if (random.chance(0.7)) settle(bed);
}

function undoWhere(open: Set<Fault>, due: (fault: Fault) => boolean): void {
  for (const fault of open) if (due(fault) && open.delete(fault)) fault.undo();
}

function playFaults(bed: Testbed, open: Set<Fault>, only?: readonly FaultName[]): void {
  const { sim } = bed;
  const { random } = sim;
  for (let left = random.integer(1, MOST_FAULTS); left > 0; left--) {
    sendRandomFrame(bed);
    sim.run(random.scale(0.01, 0.3));
    open.add(injectFault(bed, only));
    if (random.chance(0.5)) stirStations(bed);
    sim.run(random.scale(Gap.least, Gap.most));
    undoWhere(open, () => random.chance(0.25));
  }
  while (bed.members.some(({ machine }) => machine.recovering)) sim.run(100);
  undoWhere(open, ({ lasting }) => !lasting || random.chance(0.5));
}

export function runSchedules(protocol: Protocol, seed: number, options: ScheduleOptions = {}): Outcome {
  const { only, learning = true } = options;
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
  const open = new Set<Fault>();
  let schedules = 1;
  startOneWayFlow(bed);
  try {
    for (startUp(bed); ; schedules++) {
      const last = schedules === SCHEDULES_PER_SEED;
      playFaults(bed, open, only);
      settle(bed, last ? 1 : 0);
      if (learning) compareLearning(bed);
      if (last) return { sim, schedules, failure: null };
    }
  } catch (error) {
    return { sim, schedules, failure: error instanceof Error ? error : new Error(String(error)) };
  }
}
