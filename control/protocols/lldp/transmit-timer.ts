/** The transmit timer machine of 802.1AB: periodic and fast transmission, under a credit. */
import type { LldpConfig } from "./config.js";

const SECOND = 1000;

export class TransmitTimer {
  /** When txTTR runs out. */
  private periodicAt = -Infinity;
  private txFast = 0;
  private txNow = false;
  /** When txCredit will be whole again. One credit returns each second, so an idle port needs no tick. */
  private creditWholeAt = -Infinity;

  /** Sends now, and a few more times soon in case a frame is lost. */
  startFast(config: LldpConfig): void {
    this.txFast = config["fast-count"];
    this.periodicAt = -Infinity;
  }

  somethingChangedLocal(): void {
    this.txNow = true;
  }

  nextAt(config: LldpConfig): number {
    const creditAt = this.creditWholeAt - (config.credit - 1) * SECOND;
    return this.txNow ? creditAt : Math.max(creditAt, this.periodicAt);
  }

  sent(config: LldpConfig, now: number): void {
    if (this.txFast > 0 && now >= this.periodicAt) this.txFast--;
    const interval = this.txFast > 0 ? Math.min(config["fast-interval"], config.interval) : config.interval;
    this.periodicAt = now + interval * SECOND;
    this.txNow = false;
    this.creditWholeAt = Math.max(this.creditWholeAt, now) + SECOND;
  }
}
