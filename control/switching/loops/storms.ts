/** Tells when storm control begins and ends its dropping on a port. */
import type { Notice } from "../../base/model/events.js";

/** Milliseconds without a drop after which a storm is over. */
const CALM = 3000;

export class Storms {
  private readonly endings = new Map<string, number>();

  constructor(private readonly report: (notice: Notice, now: number) => void) {}

  get ports(): string[] {
    return [...this.endings.keys()].sort();
  }

  get deadline(): number {
    return Math.min(...this.endings.values());
  }

  hear(port: string, vlan: number, now: number): void {
    const message = `storm control is dropping frames, the first in VLAN ${vlan}`;
    if (!this.endings.has(port)) this.report({ level: "warn", subject: port, message }, now);
    this.endings.set(port, now + CALM);
  }

  runTimers(now: number): void {
    for (const [port, ending] of this.endings) {
      if (now < ending) continue;
      this.endings.delete(port);
      this.report({ level: "info", subject: port, message: "the storm is over" }, now);
    }
  }
}
