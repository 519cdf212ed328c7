import { labelOf, numberedFrame } from "./frames.js";
import type { StreamPlan, StreamTally } from "./plan.js";

interface Receiver {
  seen: Set<number>;
  /** The highest sequence number of each flow. */
  latest: number[];
}

/** The account of one stream: what was sent, and what became of it. */
export class Ledger {
  private readonly sentAt: number[] = [];
  private readonly receivers = new Map<number, Receiver>();
  private readonly counts = { delivered: 0, duplicated: 0, changed: 0, reordered: 0, reflected: 0, stray: 0 };

  private specimen: string | null = null;

  constructor(
    readonly stream: StreamPlan,
    private readonly label: { run: number; stream: number },
  ) {
    for (const receiver of stream.receivers) this.receivers.set(receiver, { seen: new Set(), latest: [] });
  }

  get missing(): number {
    return this.sentAt.length * this.receivers.size - this.counts.delivered;
  }

  /** Whether the newest frame has reached all of its receivers. */
  get caughtUp(): boolean {
    const newest = this.sentAt.length - 1;
    return newest < 0 || [...this.receivers.values()].every((receiver) => receiver.seen.has(newest));
  }

  nextFrame(now: number): Buffer {
    const sequence = this.sentAt.push(now) - 1;
    return numberedFrame(this.stream, { ...this.label, sequence }, this.stream.vlan);
  }

  record(at: number, sequence: number, frame: Buffer): void {
    const receiver = this.receivers.get(at);
    if (receiver === undefined) this.counts[at === this.stream.sender ? "reflected" : "stray"]++;
    else if (!this.isIntact(sequence, frame)) {
      this.counts.changed++;
      this.specimen ??= `${frame.length} bytes, starting ${frame.toString("hex", 0, 64)}`;
    } else if (receiver.seen.has(sequence)) this.counts.duplicated++;
    else {
      receiver.seen.add(sequence);
      this.counts.delivered++;
      const flow = sequence % this.stream.flows;
      if (sequence < (receiver.latest[flow] ?? 0)) this.counts.reordered++;
      else receiver.latest[flow] = sequence;
    }
  }

  tally(): StreamTally {
    const outage = Math.max(0, ...[...this.receivers.values()].map(({ seen }) => this.longestOutage(seen)));
    return { sent: this.sentAt.length, lost: this.missing, ...this.counts, outage, specimen: this.specimen };
  }

  private isIntact(sequence: number, frame: Buffer): boolean {
    const expected = numberedFrame(this.stream, { ...this.label, sequence }, this.stream.arrivesOn);
    return sequence < this.sentAt.length && frame.equals(expected);
  }

  /** A fault may hit only some flows, so an outage lasts until every flow in turn has got through. */
  private longestOutage(seen: ReadonlySet<number>): number {
    let [longest, began, lastLost] = [0, 0, -Infinity];
    this.sentAt.forEach((time, sequence) => {
      if (seen.has(sequence)) return;
      if (sequence - lastLost > this.stream.flows) began = time;
      lastLost = sequence;
      longest = Math.max(longest, (this.sentAt[sequence + 1] ?? time) - began);
    });
    return longest;
  }
}

/** Enters a received frame in the ledger of its stream, if it belongs to this run. */
export function enter(ledgers: readonly Ledger[], run: number, at: number, frame: Buffer): void {
  const label = labelOf(frame);
  if (label?.run === run) ledgers[label.stream]?.record(at, label.sequence, frame);
}
