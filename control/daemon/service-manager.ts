import { messageOf } from "../kernel/linux/errors.js";
import { notifyServiceManager } from "../kernel/linux/notify.js";
import type { Journal } from "./journal.js";

const PATS_PER_TIMEOUT = 4;

/** Readiness and the watchdog of systemd. Without systemd it does nothing. */
export class ServiceManager {
  private watchdog: NodeJS.Timeout | undefined;
  private complained = false;

  constructor(private readonly journal: Journal) {}

  ready(): void {
    this.tell("READY=1");
    const { WATCHDOG_USEC, WATCHDOG_PID = process.pid } = process.env;
    const timeout = Number(WATCHDOG_USEC) / 1000;
    if (timeout > 0 && Number(WATCHDOG_PID) === process.pid)
      this.watchdog = setInterval(() => this.tell("WATCHDOG=1"), timeout / PATS_PER_TIMEOUT);
  }

  stopping(): void {
    clearInterval(this.watchdog);
    this.tell("STOPPING=1");
  }

  private tell(state: string): void {
    try {
      notifyServiceManager(state);
    } catch (error) {
      if (!this.complained)
        this.journal.warn("daemon", `cannot notify the service manager: ${messageOf(error)}`);
      this.complained = true;
    }
  }
}
