/** Tells a system that is still finding the portal from one that is cut off from it. */
import type { Mac } from "../../base/wire/mac.js";
import type { SideMember } from "./side.js";

/** How long a system that has finished starting gets to be heard on a peer link, in milliseconds. */
const TIME_TO_MEET = 2000;

/**
 * A system answers the keepalive before it has met everyone on the peer links, and it ends its start-up on
 * meeting the first. That looks like a split brain to the rest, until they have met it too.
 */
export class Newcomers {
  /** Each system that only the keepalive reaches, and until when that is no cause for alarm. */
  private until = new Map<Mac, number>();

  /** These were known to be cut off before a restart. */
  restore(systems: readonly Mac[]): void {
    this.until = new Map(systems.map((system) => [system, -Infinity]));
  }

  review(outOfReach: readonly SideMember[], wasLost: (system: Mac) => boolean, now: number): void {
    if (outOfReach.length === 0 && this.until.size === 0) return;
    const until = ({ system, starting }: SideMember): number => {
      const before = this.until.get(system) ?? (wasLost(system) ? -Infinity : Infinity);
      return starting ? Infinity : Math.min(before, now + TIME_TO_MEET);
    };
    this.until = new Map(outOfReach.map((member) => [member.system, until(member)]));
  }

  has(system: Mac | undefined, now: number): boolean {
    return system !== undefined && now < (this.until.get(system) ?? -Infinity);
  }

  deadlines(): Iterable<number> {
    return this.until.values();
  }
}
