/** One loaded routing object, with the thread that fills its mirror. */
import { closeSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { builtFile } from "../../built.js";
import { BpfMap } from "../../linux/bpf-map.js";
import { u32 } from "../../linux/bytes.js";
import { messageOf } from "../../linux/errors.js";
import { call, type Job } from "../../linux/jobs.js";
import type { Place } from "../layout.js";
import { MAP_NAMES, nameInObject } from "../pinned-maps.js";
import type { Programs } from "../programs.js";
import { Progress, readLayout } from "./memory.js";
import type { MirrorOrder, MirrorTask } from "./mirror-thread.js";
import { type MirrorStatus, NO_CONTENTS } from "./view.js";

export const ONLY_KEY = u32(0);
const MAPS = ["xlag_mirror", "xlag_mirrored"] as const;
const PROGRAMS = ["xlag_route", "xlag_route_fast", "xlag_changes"] as const;
type Descriptors = Record<(typeof MAPS | typeof PROGRAMS)[number], number> & { xlag_firewall?: number };

/** A small young generation keeps the garbage of a million routes from swelling the process. */
const HEAP = { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 768 };

export class Router {
  status: MirrorStatus = { state: "reading", reason: null, readings: 0, ...NO_CONTENTS };
  /** The settings of bpf/routing/connection.h, if it follows connections. */
  readonly firewall: Place | null;
  private readonly maps: BpfMap[] = [];
  private readonly progress: Progress;
  private worker: Worker | null = null;
  private hosts = "";

  private constructor(
    private readonly object: string,
    private readonly fds: Descriptors,
    private readonly onStatus: (status: MirrorStatus) => void,
  ) {
    const layout = readLayout(object);
    const mapped = (fd: number, struct: string): ArrayBuffer => {
      const map = new BpfMap(fd);
      this.maps.push(map);
      return map.mmap(layout.struct(struct).size);
    };
    this.progress = new Progress(layout, mapped(fds.xlag_mirror, "progress"));
    this.firewall =
      fds.xlag_firewall === undefined
        ? null
        : layout.place("firewall", mapped(fds.xlag_firewall, "firewall"));
  }

  static *load(programs: Programs, firewall: boolean, onStatus: (status: MirrorStatus) => void): Job<Router> {
    const path = builtFile(firewall ? "firewall.bpf.o" : "router.bpf.o");
    const shared = Object.fromEntries(MAP_NAMES.map((name) => [nameInObject(name), programs.maps[name].fd]));
    const fds = yield* call("loadObject", {
      path,
      shared: { ...shared, xlag_devices: programs.devices.fd },
      maps: firewall ? [...MAPS, "xlag_firewall"] : MAPS,
      programs: PROGRAMS,
    });
    return new Router(path, fds as Descriptors, onStatus);
  }

  get pendingChanges(): number {
    return this.status.state === "mirrored" ? this.progress.pending : 0;
  }

  /** Has the XDP program call it. `slot` is the pinned map for that. */
  *install(slot: BpfMap): Job {
    yield* call("setInnerMap", this.fds.xlag_mirrored, ONLY_KEY, u32(this.fds.xlag_route_fast));
    yield* call("setInnerMap", slot.fd, ONLY_KEY, u32(this.fds.xlag_route));
  }

  /** Mirrors the tables that these host interfaces use. */
  serve(hosts: string[]): void {
    const changed = this.hosts !== (this.hosts = hosts.toSorted().join("/"));
    if (this.worker === null) this.worker = this.startThread(hosts);
    else if (changed) this.worker.postMessage(hosts satisfies MirrorOrder);
  }

  /** It goes on routing by the kernel's tables for as long as it is installed. */
  close(): void {
    this.progress.abandon();
    for (const map of this.maps) map.close();
    const release = (): void => Object.values(this.fds).forEach((fd) => closeSync(fd));
    this.worker?.removeAllListeners("message");
    if (this.worker === null || this.worker.threadId < 0) return release();
    this.worker.once("exit", release).postMessage(null satisfies MirrorOrder);
  }

  private startThread(hosts: string[]): Worker {
    const workerData: MirrorTask = {
      object: this.object,
      map: this.fds.xlag_mirror,
      filter: this.fds.xlag_changes,
      firewall: this.fds.xlag_firewall,
      hosts,
    };
    const worker = new Worker(builtFile("kernel/mirror-bundle.js"), {
      workerData,
      execArgv: [],
      trackUnmanagedFds: false,
      resourceLimits: HEAP,
    });
    const report = (status: MirrorStatus): void => this.onStatus((this.status = status));
    worker.on("message", report);
    worker.on("error", (error) => {
      if (worker.listenerCount("message") === 0) return;
      this.progress.abandon();
      const reason = `its thread ended (${messageOf(error)}); restart the daemon`;
      report({ ...this.status, ...NO_CONTENTS, state: "failed", reason });
    });
    worker.unref();
    return worker;
  }
}
