/**
 * Where to look for a loop that nobody suspects yet. Thousands of VLANs on hundreds of ports cannot all be probed
 * each second. But a loop shows itself as soon as a frame circles, so a slow rotation is enough for the rest.
 */
import type { VlanMembership } from "../../base/model/forwarding.js";

export interface Spot {
  readonly port: string;
  readonly vlan: number;
}

/** Times are in milliseconds. */
const Rotation = { interval: 500, probes: 16, perPort: 2 } as const;
/** However many signs there are, probes go out no faster than this. */
const Pace = { interval: 20, probes: 16 } as const;
/** When a port that has opened is probed. Its far end may take a moment to forward. */
const AFTER_OPENING = [0, 50, 200];
const WAITING_PER_PORT = 8;

interface Searched {
  vlans: VlanMembership;
  /** The place in its VLANs that the rotation has reached. */
  turn: number;
}

export class Search {
  /** The ports to search. Those whose turn is next come first. */
  private readonly ports = new Map<string, Searched>();
  /** In the order of their times. */
  private readonly waiting: (Spot & { at: number })[] = [];
  private rotateAt = -Infinity;
  private restUntil = -Infinity;

  get deadline(): number {
    const prompt = Math.max(this.restUntil, this.waiting[0]?.at ?? Infinity);
    return Math.min(prompt, this.ports.size > 0 ? this.rotateAt : Infinity);
  }

  /** The port has opened, or has gained a link. */
  add(port: string, vlans: VlanMembership, now: number): void {
    const first = vlans.native ?? vlans.tagged[0];
    if (first === undefined) return this.remove(port);
    this.ports.set(port, { vlans, turn: 0 });
    for (const delay of AFTER_OPENING) this.enqueue({ port, vlan: first }, now + delay);
  }

  remove(port: string): void {
    this.ports.delete(port);
  }

  /** Something points to this spot. */
  prompt(spot: Spot, now: number): void {
    const soon = ({ port, vlan, at }: Spot & { at: number }): boolean =>
      port === spot.port && vlan === spot.vlan && at <= now;
    if (!this.waiting.some(soon)) this.enqueue(spot, now);
  }

  /** The spots to probe now. */
  take(now: number): Spot[] {
    const spots = now >= this.rotateAt ? this.rotate(now) : [];
    if (now < this.restUntil) return spots;
    const due = this.waiting.slice(0, Pace.probes).filter(({ at }) => at <= now).length;
    if (due > 0) this.restUntil = now + Pace.interval;
    return [...spots, ...this.waiting.splice(0, due)];
  }

  private enqueue(spot: Spot, at: number): void {
    if (this.waiting.filter(({ port }) => port === spot.port).length >= WAITING_PER_PORT) return;
    this.waiting.splice(this.waiting.findLastIndex((other) => other.at <= at) + 1, 0, { ...spot, at });
  }

  private rotate(now: number): Spot[] {
    // On whole multiples, where the daemon has other work to wake for.
    this.rotateAt = (Math.floor(now / Rotation.interval) + 1) * Rotation.interval;
    const share = Math.min(Rotation.perPort, Math.max(1, Math.floor(Rotation.probes / this.ports.size)));
    return [...this.ports].slice(0, Rotation.probes).flatMap(([port, searched]) => {
      this.ports.delete(port);
      this.ports.set(port, searched);
      const { tagged, native } = searched.vlans;
      const count = tagged.length + (native === null ? 0 : 1);
      return Array.from({ length: Math.min(share, count) }, () => ({
        port,
        vlan: tagged[searched.turn++ % count] ?? native ?? 0,
      }));
    });
  }
}
