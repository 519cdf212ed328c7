/** What must hold once faults have stopped. It is judged from the cabling, not from what the systems believe. */
import type { MslacpView } from "../../../protocols/mslacp/view.js";
import type { Outlet } from "../oracle/compare.js";
import type { Complaint } from "../world.js";
import { deliveryFault, lagOutlets, learningFault, portOutlets, unmanagedOutlets } from "./delivery.js";
import { groupsOf } from "./groups.js";
import type { Member, Testbed } from "./testbed.js";

function outletsOf(bed: Testbed, group: Member[]): Outlet[] {
  return [...portOutlets(bed, group), ...lagOutlets(bed, group), ...unmanagedOutlets(bed)];
}

function serviceFault(bed: Testbed, groups: Member[][]): Complaint | null {
  const whole = (group: Member[]): Complaint | null => deliveryFault(bed, outletsOf(bed, group));
  if (groups.length === 1) return groups.map(whole)[0] ?? null;
  const inner = groups.map((group) => deliveryFault(bed, portOutlets(bed, group))).find(Boolean);
  if (inner !== undefined || !bed.keepalive || !bed.sim.keepalive.reachesAll) return inner ?? null;
  // In a split brain one side keeps the links, and it is never one that has none.
  const faults = groups.filter((group) => lagOutlets(bed, group).length > 0).map(whole);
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
  const fault = serviceFault(bed, groups);
  if (fault !== null) return fault;
  const roles = groups.map((group) => roleFault(bed, group)).find((fault) => fault !== null);
  if (roles !== undefined) return { invariant: "unsettled", detail: roles };
  const served = groups.flatMap((group) => lagOutlets(bed, group)).map(({ host }) => host);
  return bed.strays.complaint(
    bed.partners.filter(({ host }) => served.includes(host)).map(({ machine }) => machine),
  );
}

/** Compares a whole portal with the ideal switch, and tells the oracle if they agree. A split one is let off. */
export function disagreementOf(bed: Testbed): Complaint | null {
  const [group, ...others] = groupsOf(bed);
  if (group === undefined || others.length > 0) return null;
  const fault = learningFault(bed, outletsOf(bed, group));
  if (fault === null) bed.oracle.settle(bed.sim.now);
  return fault;
}
