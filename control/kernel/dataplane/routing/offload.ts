/** Puts routing into XDP, or takes it out, as the configuration says. It holds nothing while that is off. */
import type { Notice } from "../../../base/model/events.js";
import type { OffloadConfig } from "../../../config/offload.js";
import { messageOf } from "../../linux/errors.js";
import { call, type Job, Jobs, tolerating } from "../../linux/jobs.js";
import type { Programs } from "../programs.js";
import { briefly, explainRefusal, hasConntrack, relaxWindowCheck, writeFirewall } from "./conntrack.js";
import { ONLY_KEY, Router } from "./router.js";
import { type MirrorStatus, NO_CONTENTS, type OffloadView } from "./view.js";

/** Milliseconds between two looks at conntrack's settings, which the kernel does not announce. */
const CONNTRACK_PERIOD = 1000;

export class Offload {
  private router: Router | null = null;
  /** Undefined while offload is off. */
  private connmark: number | null | undefined;
  private hosts: string[] = [];
  /** Why there is no router although one is wanted. */
  private refusal: string | null = null;
  private awaitsConntrack = false;
  private conntrackExceptions: string[] = [];
  private warnings: string[] = [];
  private timer: NodeJS.Timeout | undefined;
  /** Counts the changes of mind, so that a load that was overtaken can tell. */
  private generation = 0;
  private readonly jobs = new Jobs();

  constructor(
    private readonly programs: Programs,
    private readonly onNotice: (notice: Notice) => void,
  ) {}

  *configure(routing: OffloadConfig, hosts: string[]): Job {
    const { maps, state } = this.programs;
    const connmark = routing.offload ? (routing.connmark ?? null) : undefined;
    const before = this.connmark;
    this.connmark = connmark;
    this.hosts = hosts;
    // A program that is installed routes until it is replaced, unless it lets through what is now to be checked.
    const laxer = before === undefined ? state.get("route") !== 0 : before !== connmark;
    state.set({ route: connmark === null });
    const afresh = connmark !== before || this.refusal !== null;
    if (afresh) this.stop();
    if (connmark === undefined || (connmark !== null && laxer)) yield* this.uninstall();
    // The flow cache of earlier releases.
    if (maps.routes.lookup(ONLY_KEY) !== null) yield* call("setInnerMap", maps.routes.fd, ONLY_KEY, null);
    if (connmark === undefined) return;
    if (afresh) yield* this.start();
    else this.router?.serve(this.hosts);
  }

  view(events: Record<string, number>): OffloadView {
    const idle = {
      state: this.connmark === undefined ? "off" : this.refusal === null ? "reading" : "unavailable",
      reason: this.refusal,
    } as const;
    const status = this.router?.status ?? { ...idle, readings: 0, ...NO_CONTENTS };
    return {
      ...status,
      exceptions: [...status.exceptions, ...this.conntrackExceptions],
      connmark: this.connmark ?? null,
      "pending-changes": this.router?.pendingChanges ?? 0,
      routed: events.routed ?? 0,
      "route-lookups": events["route-lookup"] ?? 0,
    };
  }

  close(): void {
    this.jobs.close();
    this.stop();
  }

  private stop(): void {
    clearInterval(this.timer);
    this.generation++;
    this.router?.close();
    this.router = this.refusal = null;
    this.awaitsConntrack = false;
    this.conntrackExceptions = [];
  }

  private *uninstall(): Job {
    const { router } = this.programs.maps;
    if (router.lookup(ONLY_KEY) !== null)
      yield* tolerating(["ENOENT"], call("setInnerMap", router.fd, ONLY_KEY, null));
  }

  private *start(): Job {
    const { programs, connmark, generation } = this;
    const firewall = typeof connmark === "number";
    if (firewall) this.timer = setInterval(() => this.followConntrack(connmark), CONNTRACK_PERIOD).unref();
    const hadConntrack = hasConntrack();
    try {
      const router = yield* Router.load(programs, firewall, (status) => this.warn(status));
      if (generation !== this.generation) return router.close();
      this.router = router;
      if (firewall) {
        relaxWindowCheck();
        this.followConntrack(connmark);
      }
      router.serve(this.hosts);
      yield* router.install(programs.maps.router);
    } catch (error) {
      if (generation !== this.generation) return;
      this.router?.close();
      this.router = null;
      this.refusal = firewall
        ? explainRefusal(error, hadConntrack)
        : `routing in XDP did not load: ${briefly(messageOf(error))}`;
      this.awaitsConntrack = firewall && !hadConntrack;
      this.onNotice({
        level: "error",
        subject: "routing",
        message: `the kernel routes every packet: ${this.refusal}`,
      });
      yield* this.uninstall();
    }
  }

  private followConntrack(mark: number): void {
    if (this.router?.firewall) {
      this.conntrackExceptions = writeFirewall(this.router.firewall, mark);
      this.warn(this.router.status);
    } else if (this.awaitsConntrack && hasConntrack()) {
      this.stop();
      void this.jobs.run(this.start());
    }
  }

  /** Logs each thing that XDP leaves to the kernel once, when it begins. */
  private warn({ state, reason, exceptions }: MirrorStatus): void {
    if (state === "reading") return;
    const asked = state === "failed" ? [`every packet: ${reason}`] : exceptions;
    const warnings = [...asked.map((what) => `left to the kernel: ${what}`), ...this.conntrackExceptions];
    for (const message of warnings)
      if (!this.warnings.includes(message)) this.onNotice({ level: "warn", subject: "routing", message });
    this.warnings = warnings;
  }
}
