import type { DataPlane } from "../kernel/dataplane/types.js";
import { monotonicNow } from "./clock.js";

const RENEWALS_PER_GRACE = 10;
const LONGEST_PAUSE = 200;

/** Keeps the data plane's lease. One that has lapsed is renewed only by `take`, once the system knows. */
export class Lease {
  private grace = 0;
  private until = Infinity;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly dataPlane: Pick<DataPlane, "renewLease">,
    private readonly onLapse: () => void,
  ) {}

  get lapsed(): boolean {
    return monotonicNow() >= this.until;
  }

  /** Holds the lease for `grace` milliseconds at a time from now on. Returns whether it held until now. */
  take(grace = this.grace): boolean {
    this.close();
    this.grace = grace;
    this.timer = setInterval(() => this.renew(), Math.min(grace / RENEWALS_PER_GRACE, LONGEST_PAUSE));
    return this.extend();
  }

  renew(): void {
    if (this.lapsed || !this.extend()) this.giveUp();
  }

  giveUp(): void {
    this.until = -Infinity;
    this.onLapse();
  }

  close(): void {
    clearInterval(this.timer);
  }

  private extend(): boolean {
    this.until = monotonicNow() + this.grace;
    return this.dataPlane.renewLease(this.grace);
  }
}
