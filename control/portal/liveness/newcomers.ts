/** Tells a system that is still finding the portal from one that is cut off from it. */
import type { Mac } from "../../base/wire/mac.js";
import type { SideMember } from "./side.js";

/** How long a system that has finished starting gets to be heard on a peer link, in milliseconds. */
const TIME_TO_MEET = 2000;
/** And how long it gets from each of its frames there, since that link then works. */
const TIME_ONCE_HEARD = 6000;
const LONGEST_MEETING = 30_000;

interface Meeting {
  until: number;
  readonly limit: number;
}

const OVER: Meeting = { until: -Infinity, limit: -Infinity };
const NOT_BEGUN: Meeting = { until: Infinity, limit: Infinity };

/**
 * A system answers the keepalive before it has met everyone on the peer links, and it ends its start-up on
 * meeting the first. That looks like a split brain to the rest, until they have met it too.
 */
export class Newcomers {
  /** Each system that only the keepalive reaches, and until when that is no cause for alarm. */
  private meetings = new Map<Mac, Meeting>();

  /** These were known to be cut off before a restart. */
  restore(systems: readonly Mac[]): void {
    this.meetings = new Map(systems.map((system) => [system, OVER]));
  }

  /** A frame from a system not yet met has come over a peer link. While many meet at once, all of them are slow. */
  hear(sender: Mac, now: number): void {
    for (const [system, meeting] of this.meetings) {
      // A meeting that has failed stays so.
      if (now >= meeting.until || meeting === NOT_BEGUN) continue;
      const until = now + (system === sender ? TIME_ONCE_HEARD : TIME_TO_MEET);
      meeting.until = Math.min(meeting.limit, Math.max(meeting.until, until));
    }
  }

  review(outOfReach: readonly SideMember[], wasLost: (system: Mac) => boolean, now: number): void {
    if (outOfReach.length === 0 && this.meetings.size === 0) return;
    const meetingWith = ({ system, starting }: SideMember): Meeting => {
      if (starting) return NOT_BEGUN;
      const meeting = this.meetings.get(system) ?? (wasLost(system) ? OVER : NOT_BEGUN);
      return meeting === NOT_BEGUN ? { until: now + TIME_TO_MEET, limit: now + LONGEST_MEETING } : meeting;
    };
    this.meetings = new Map(outOfReach.map((member) => [member.system, meetingWith(member)]));
  }

  has(system: Mac | undefined, now: number): boolean {
    return system !== undefined && now < (this.meetings.get(system) ?? OVER).until;
  }

  deadlines(): number[] {
    return [...this.meetings.values()].map(({ until }) => until);
  }
}
