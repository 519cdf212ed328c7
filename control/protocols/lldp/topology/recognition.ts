/**
 * Topology Recognition (802.1Qcz 98.5.3): a system's level is its hop count to the nearest end station.
 *
 * The validated algorithm only lowers a level. Simply taking the lowest neighbour plus one would also raise it, but
 * systems cut off from the edge would count each other up to 255, at the one step a second that LLDP allows. So a
 * system that loses its last downlink withdraws: it advertises unknown, and takes a higher level only once nobody's
 * level rests on its old one. The orientation field tells it so, since a neighbour that withdraws in turn goes on
 * calling the port a downlink until it has finished itself.
 */
import { type DeviceType, type Orientation, type TopologyTlv, UNKNOWN_LEVEL } from "./tlv.js";

/** The transmit credit can delay our withdrawal by a second, and a neighbour's answer to our old level by another. */
export const HOLD = 2500;
/** A neighbour that never finishes withdrawing, or whose last PDU was lost, is waited for this long. */
export const LONGEST_HOLD = 30_000;

interface Withdrawal {
  /** The level given up. A neighbour below it cannot have its own from us, so it is safe to follow at once. */
  level: number;
  since: number;
  /** The former downlinks, whose neighbours wait for us. */
  downlinks: ReadonlySet<string>;
}

function lowest(neighbors: readonly TopologyTlv[]): number {
  return neighbors.reduce((least, { level }) => Math.min(least, level ?? Infinity), Infinity);
}

/** A neighbour that calls the link a downlink has its level from us, or from a system that we hear as well. */
function isIndependent({ level, orientation }: TopologyTlv): boolean {
  return level === 0 || orientation !== "downlink";
}

function isWithdrawing({ level, orientation }: TopologyTlv): boolean {
  return level === null && orientation === "downlink";
}

export class Recognition {
  /** trLevel; null when unknown. */
  level: number | null = null;
  private readonly heard = new Map<string, readonly TopologyTlv[]>();
  private orientations = new Map<string, Orientation>();
  private withdrawal: Withdrawal | null = null;
  private stale = false;
  private due = Infinity;

  /** trInit. `trSet` names a port whose TLV has changed, or null for every port. */
  constructor(
    readonly deviceType: Exclude<DeviceType, "unknown">,
    private readonly trSet: (port: string | null) => void,
  ) {
    if (deviceType === "end-station") this.level = 0;
  }

  /** somethingChangedRemote: these are now the TLVs of the port's neighbours. */
  hear(port: string, neighbors: readonly TopologyTlv[]): void {
    if (neighbors.length > 0) this.heard.set(port, neighbors);
    else if (!this.heard.delete(port)) return;
    this.stale = true;
  }

  /** trUpdate. */
  update(now: number): void {
    if (this.deviceType === "end-station" || (!this.stale && now < this.due)) return;
    this.stale = false;
    const { level, orientations, withdrawal } = this;
    this.chooseLevel(now);
    this.orientations = new Map([...this.heard].map(([port, neighbors]) => [port, this.orient(neighbors)]));

    if (this.level !== level) return this.trSet(null);
    for (const [port, orientation] of this.orientations) {
      if (orientation !== (orientations.get(port) ?? "unknown")) this.trSet(port);
    }
    for (const port of orientations.keys()) if (!this.heard.has(port)) this.trSet(port);
    if (!this.withdrawal) withdrawal?.downlinks.forEach((port) => this.trSet(port));
  }

  deadline(): number {
    return this.due;
  }

  /** trPortOrientation. */
  orientation(port: string): Orientation {
    return this.deviceType === "end-station" ? "uplink" : (this.orientations.get(port) ?? "unknown");
  }

  tlv(port: string): TopologyTlv {
    const orientation = this.withdrawal?.downlinks.has(port) ? "downlink" : this.orientation(port);
    return { "device-type": this.deviceType, level: this.level, orientation };
  }

  private chooseLevel(now: number): void {
    const offered = lowest([...this.heard.values()].flat().filter(isIndependent)) + 1;
    if (this.level !== null && offered > this.level) this.withdrawal = this.withdraw(this.level, now);

    const { withdrawal } = this;
    const heldUntil = withdrawal && offered > withdrawal.level ? this.endOf(withdrawal, now) : now;
    const held = now < heldUntil;
    if (!held) this.withdrawal = null;
    this.due = held ? heldUntil : Infinity;
    this.level = held || offered >= UNKNOWN_LEVEL ? null : offered;
  }

  private endOf({ since, downlinks }: Withdrawal, now: number): number {
    // After a lost frame two systems can each take the other for their downlink. Neither waits, then.
    const waiting = [...this.heard].some(([port, tlvs]) => !downlinks.has(port) && tlvs.some(isWithdrawing));
    return since + (waiting && now >= since + HOLD ? LONGEST_HOLD : HOLD);
  }

  /** On a shared segment a downlink names nobody in particular, and equals would wait for each other. */
  private withdraw(level: number, since: number): Withdrawal {
    const ports = [...this.heard].filter(
      ([port, { length }]) => length === 1 && this.orientation(port) === "downlink",
    );
    return { level, since, downlinks: new Set(ports.map(([port]) => port)) };
  }

  private orient(neighbors: readonly TopologyTlv[]): Orientation {
    const theirs = lowest(neighbors);
    if (this.level === null || theirs === Infinity) return "unknown";
    return theirs < this.level ? "downlink" : theirs > this.level ? "uplink" : "crosslink";
  }
}
