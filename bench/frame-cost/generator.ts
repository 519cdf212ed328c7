/** A process that sends frames in bursts, and sleeps between them so that the device drains each as a batch. */
import { readFileSync } from "node:fs";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { REJECT } from "../../control/kernel/linux/socket-filter.js";

export interface Job {
  netns: string;
  interface: string;
  /** Frames of one length, end to end. */
  file: string;
  frameLength: number;
  count: number;
  burst: number;
  /** Milliseconds between bursts. */
  pause: number;
}

const never = new Int32Array(new SharedArrayBuffer(4));
/** A job goes on where the last one for its file stopped, so that short jobs cover a long file. */
const loaded = new Map<string, { bursts: Buffer[][]; next: number }>();

function burstsIn({ file, frameLength, burst: size }: Job): Buffer[][] {
  const bytes = readFileSync(file);
  const total = bytes.length / frameLength;
  const frame = (index: number): Buffer =>
    bytes.subarray((index % total) * frameLength).subarray(0, frameLength);
  return Array.from({ length: Math.ceil(total / size) }, (_, burst) =>
    Array.from({ length: size }, (_, index) => frame(burst * size + index)),
  );
}

process.on("message", (job: Job) => {
  const file = loaded.get(job.file) ?? { bursts: burstsIn(job), next: 0 };
  loaded.set(job.file, file);
  const socket = new PacketSocket({ ...job, filter: [REJECT] });
  let sent = 0;
  for (let burst = 0; burst * job.burst < job.count; burst++) {
    sent += socket.sendBatch(file.bursts[file.next++ % file.bursts.length] ?? []);
    Atomics.wait(never, 0, 0, job.pause);
  }
  socket.close();
  process.send?.(sent);
});
process.send?.(0);
