/** The counters of bpf/nic/drops.c. They start at zero with each daemon. */
import { closeSync, statSync } from "node:fs";
import { builtFile } from "../built.js";
import { BpfMap } from "../linux/bpf-map.js";
import { u32 } from "../linux/bytes.js";
import { call, type Job } from "../linux/jobs.js";

const PROGRAMS = ["xlag_batch", "xlag_echo", "xlag_redirect"] as const;

export interface Drops {
  /** The driver did not take the frame: its ring was full, or its link down. */
  "transmit-failed": number;
  /** The kernel could not hand the frame to the driver. */
  "redirect-failed": number;
}

export const NO_DROPS: Drops = { "transmit-failed": 0, "redirect-failed": 0 };

const sum = (a: Drops, b: Drops): Drops => ({
  "transmit-failed": a["transmit-failed"] + b["transmit-failed"],
  "redirect-failed": a["redirect-failed"] + b["redirect-failed"],
});

export class DriverDrops {
  private readonly namespace = statSync("/proc/self/ns/net").ino;
  private readonly watched = new Set<number>();
  /** Of interfaces that are no longer watched. */
  private earlier = NO_DROPS;

  private constructor(
    private readonly map: BpfMap,
    private readonly attachments: number[],
  ) {}

  static *open(): Job<DriverDrops> {
    const path = builtFile("xlag-drops.bpf.o");
    const fds = yield* call("loadObject", { path, shared: {}, maps: ["xlag_drops"], programs: PROGRAMS });
    const drops = new DriverDrops(new BpfMap(fds.xlag_drops ?? -1, true), []);
    const programs = PROGRAMS.flatMap((name) => fds[name] ?? []);
    try {
      for (const fd of programs) drops.attachments.push(yield* call("attachTracepoint", fd));
      return drops;
    } catch (error) {
      drops.close();
      throw error;
    } finally {
      programs.forEach((fd) => closeSync(fd));
    }
  }

  watch(ifindexes: ReadonlySet<number>): void {
    for (const ifindex of this.watched) {
      if (ifindexes.has(ifindex)) continue;
      this.earlier = sum(this.earlier, this.of(ifindex));
      this.map.delete(this.key(ifindex));
      this.watched.delete(ifindex);
    }
    for (const ifindex of ifindexes) {
      if (!this.watched.has(ifindex)) this.map.update(this.key(ifindex), Buffer.alloc(this.map.valueLength));
      this.watched.add(ifindex);
    }
  }

  of(ifindex: number): Drops {
    return (this.map.lookupPerCpu(this.key(ifindex)) ?? [])
      .map((cpu) => ({
        "transmit-failed": Number(cpu.readBigUInt64LE(0)),
        "redirect-failed": Number(cpu.readBigUInt64LE(8)),
      }))
      .reduce(sum, NO_DROPS);
  }

  get total(): Drops {
    return [...this.watched].map((ifindex) => this.of(ifindex)).reduce(sum, this.earlier);
  }

  close(): void {
    for (const fd of this.attachments.splice(0)) closeSync(fd);
    this.map.close();
  }

  private key(ifindex: number): Buffer {
    return u32(this.namespace, ifindex);
  }
}
