/** The program of the mirror's thread. */
import { getPriority, setPriority } from "node:os";
import { isDeepStrictEqual } from "node:util";
import { parentPort, workerData } from "node:worker_threads";
import { BpfMap } from "../../linux/bpf-map.js";
import { readLayout } from "./memory.js";
import { Mirror } from "./mirror.js";
import type { MirrorStatus } from "./view.js";

export interface MirrorTask {
  object: string;
  /** Descriptors, which stay open until the thread has ended. */
  map: number;
  filter: number;
  firewall?: number;
  hosts: string[];
}

/** The new names of the host interfaces, or null to end. */
export type MirrorOrder = string[] | null;

const { object, map, filter, firewall, hosts } = workerData as MirrorTask;
const layout = readLayout(object);
let reported: MirrorStatus | undefined;

// Each thread has a priority of its own, and a full table must not take the CPU from the protocols.
setPriority(Math.max(0, getPriority()));

const mirror = new Mirror({
  layout,
  firewall: firewall === undefined ? null : layout.place("firewall", new BpfMap(firewall).mmap()),
  memory: new BpfMap(map).mmap(),
  filter,
  hosts,
  onStatus: (status) => {
    if (!isDeepStrictEqual(status, reported)) parentPort?.postMessage((reported = status));
  },
});

parentPort?.on("message", (order: MirrorOrder) => {
  if (order !== null) return mirror.setHosts(order);
  mirror.close();
  parentPort?.close();
});
