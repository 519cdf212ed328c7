/** Keeps a reflection of the kernel's tables in the mirror, and makes a new one whenever the last is outdated. */
import { messageOf } from "../../linux/errors.js";
import { sharedNetlink } from "../../linux/netlink.js";
import type { Place } from "../layout.js";
import { shutLinks } from "./host-links.js";
import { type Layout, Memory, MirrorFull, Progress } from "./memory.js";
import { Notifications, Outdated } from "./notifications.js";
import { Reflection } from "./reflection.js";
import { type MirrorStatus, NO_CONTENTS } from "./view.js";

/** Milliseconds. Changes come in bursts, so a short wait saves a reading, and makes a batch of notifications. */
const BEFORE_READING = 20;
const BETWEEN_BATCHES = 1;
const AFTER_FAILURE = 30_000;
const REPORT_DELAY = 50;
const SETTINGS_PERIOD = 1000;

export interface MirrorOptions {
  layout: Layout;
  memory: ArrayBuffer;
  /** The descriptor of the program of bpf/routing/changes.h. */
  filter: number;
  firewall: Place | null;
  hosts: readonly string[];
  onStatus: (status: MirrorStatus) => void;
}

const never = new Int32Array(new SharedArrayBuffer(4));

/** It blocks for seconds at a time, and so needs a thread of its own. */
export class Mirror {
  private readonly progress: Progress;
  private hosts: ReadonlySet<string>;
  private notifications: Notifications | null = null;
  private reflection: Reflection | null = null;
  private reason: string | null = null;
  private readings = 0;
  private nextReading: NodeJS.Timeout | undefined;
  private nextReport: NodeJS.Timeout | undefined;
  private readonly settingsTimer = setInterval(
    () => this.step((reflection) => reflection.refreshSettings()),
    SETTINGS_PERIOD,
  );

  constructor(private readonly options: MirrorOptions) {
    this.progress = new Progress(options.layout, options.memory);
    this.hosts = new Set(options.hosts);
    this.startOver("reading", "the daemon started", 0);
  }

  setHosts(hosts: readonly string[]): void {
    this.hosts = new Set(hosts);
    this.startOver("reading", "the host interfaces changed", 0);
  }

  close(): void {
    clearInterval(this.settingsTimer);
    this.shut();
  }

  private read(): void {
    const { layout, filter, firewall } = this.options;
    const { progress, hosts } = this;
    const memory = new Memory(layout, this.options.memory);
    try {
      memory.mirror.field("digests").bytes.fill(0);
      const notifications = new Notifications(progress, filter, () => this.catchUp());
      this.notifications = notifications;
      this.readings++;
      this.reflection = new Reflection({
        memory,
        progress,
        notifications,
        socket: sharedNetlink("route"),
        firewall,
        hosts,
      });
    } catch (error) {
      return this.giveUp(error, error instanceof Outdated);
    }
    this.catchUp();
  }

  private catchUp(): void {
    this.step((reflection) => {
      if (reflection.catchUp()) Atomics.wait(never, 0, 0, BETWEEN_BATCHES);
    });
  }

  private step(action: (reflection: Reflection) => void): void {
    const { reflection } = this;
    if (reflection === null) return;
    try {
      action(reflection);
    } catch (error) {
      // A fresh reading leaves no gaps between the blocks, and so may fit.
      return this.giveUp(error, error instanceof Outdated || error instanceof MirrorFull);
    }
    this.nextReport ??= setTimeout(
      () => this.report(reflection.isLive ? "mirrored" : "reading"),
      REPORT_DELAY,
    );
  }

  private giveUp(error: unknown, passing: boolean): void {
    this.startOver(
      passing ? "reading" : "failed",
      messageOf(error),
      passing ? BEFORE_READING : AFTER_FAILURE,
    );
  }

  private startOver(state: "reading" | "failed", reason: string, delay: number): void {
    this.shut();
    this.reason = reason;
    this.report(state);
    if (!this.progress.abandoned) this.nextReading = setTimeout(() => this.read(), delay);
  }

  /** The programs stop trusting the mirror before the socket closes, and also drop what they are reading now. */
  private shut(): void {
    shutLinks(this.options.layout.place("mirror", this.options.memory));
    this.progress.advanceEpoch(2);
    this.notifications?.close();
    this.notifications = this.reflection = null;
    for (const timer of [this.nextReading, this.nextReport]) clearTimeout(timer);
  }

  private report(state: MirrorStatus["state"]): void {
    const { reason, readings } = this;
    this.nextReport = undefined;
    this.options.onStatus({ state, reason, readings, ...(this.reflection?.contents() ?? NO_CONTENTS) });
  }
}
