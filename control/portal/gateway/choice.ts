/** Which system routes a VLAN. Systems that have the same reports choose alike. */
import type { Mac } from "../../base/wire/mac.js";
import type { Report } from "./report.js";

export interface Router {
  readonly system: Mac;
  readonly report: Report;
}

/** Negative if the first is fitter. A drained system loses no packet, so a drain counts least. */
function compareFitness(one: Report, other: Report): number {
  return (
    Number(one.isolated) - Number(other.isolated) ||
    one.faults - other.faults ||
    Number(one.restoring) - Number(other.restoring) ||
    Number(one.drained) - Number(other.drained)
  );
}

/**
 * The best first. Among equals, one that is not stateful leads: it routes whatever reaches it, so only there can
 * both directions meet.
 */
export function inOrder(routers: readonly Router[]): Router[] {
  return routers.toSorted(
    (one, other) =>
      compareFitness(one.report, other.report) ||
      Number(one.report.stateful) - Number(other.report.stateful) ||
      other.report.term - one.report.term ||
      (one.system < other.system ? -1 : 1),
  );
}

/** `able` are the routers that can route in the VLAN, in order. Null: `self` keeps the frames. */
export function deputyAmong(able: readonly Router[], self: Router): Mac | null {
  const [best] = able;
  if (best === undefined || best === self) return null;
  const sharesTheWork =
    !self.report.stateful && able.includes(self) && compareFitness(self.report, best.report) === 0;
  return sharesTheWork ? null : best.system;
}
