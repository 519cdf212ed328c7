import { monitorEventLoopDelay } from "node:perf_hooks";

/** Milliseconds between samples, and so the most by which a stall is underestimated. */
const RESOLUTION = 20;

/** Measures for how long the event loop could not run, whether it was busy, blocked or given no CPU. */
export class StallMeter {
  private readonly gaps = monitorEventLoopDelay({ resolution: RESOLUTION });

  constructor() {
    this.gaps.enable();
  }

  /** Since it was made, in seconds. */
  get longest(): number {
    return Math.max(0, Math.round(this.gaps.max / 1e6 - RESOLUTION)) / 1000;
  }

  close(): void {
    this.gaps.disable();
  }
}
