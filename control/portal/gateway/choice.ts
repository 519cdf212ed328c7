/** Which system routes a VLAN. Systems that have the same reports choose alike. */
import { isRoutable } from "../../base/wire/ip-address.js";
import type { Mac } from "../../base/wire/mac.js";
import type { PeerReport } from "./peer-reports.js";
import type { Report } from "./report.js";

export interface Router {
  readonly system: Mac;
  readonly report: Report;
}

/**
 * A system without a document has only listed addresses, so the rest is guessed. It can route where it has the
 * gateway's addresses. It probably shares the faults that this system has always had. And while its document may
 * yet come, it must not look fitter than a router that is ready.
 */
export function asRival({ system, source, report }: PeerReport, own: Report, lastingFaults: number): Router {
  if (source === "document") return { system, report };
  const vlans = report.vlans.map((each) => {
    const listed = new Set(each.addresses);
    const shared = own.vlans.find(({ vlan }) => vlan === each.vlan)?.shared.filter(isRoutable) ?? [];
    return {
      ...each,
      able: each.addresses.some(isRoutable) && shared.every((address) => listed.has(address)),
    };
  });
  return { system, report: { ...report, vlans, faults: lastingFaults, restoring: source === "awaited" } };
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
