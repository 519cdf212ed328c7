/** Measures the CPU time that a device spends on each frame. */
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Lab, run, type Service } from "../../control/tools/lab/index.js";
import type { Job } from "./generator.js";
import type { Testbed } from "./testbed.js";

const GENERATOR = fileURLToPath(new URL("generator.ts", import.meta.url));
export const BURST = 192;
const FRAMES_PER_ROUND = BURST * 150;
/** Milliseconds. A device that needs more to drain a burst gets that, and half as much again. */
const PAUSE = 0.3;
const SLACK = 1.5;
/** The ingress ring overflows while something else has the CPU, which spoils a round. */
const TRIES = 3;

export interface Load {
  testbed: Testbed;
  ingress: string;
  frames: readonly Buffer[];
  /** How many frames must come out for each that goes in. */
  copies?: number;
  framesPerRound?: number;
  /** A process that forwards the frames. The time of all its threads counts, and it is stopped between rounds. */
  process?: Service;
}

const cpuTime = (pid: string): number => parseInt(readFileSync(`/proc/${pid}/schedstat`, "utf8"));

function threadsOf(service?: Service): string[] {
  return service === undefined ? [] : readdirSync(`/proc/${service.process.pid}/task`);
}

/** One generator, pinned to one CPU together with the ingress that it loads. */
export class Meter {
  private readonly files = new Map<readonly Buffer[], string>();
  /** Nanoseconds for a frame in the latest round of each load, so callers reuse one object for all rounds. */
  private readonly costs = new Map<Load, number>();
  private readonly pinned = new Set<string>();

  private constructor(
    private readonly lab: Lab,
    private readonly cpu: number,
    private readonly generator: Service,
  ) {}

  static async start(lab: Lab, cpu: number): Promise<Meter> {
    const generator = lab.spawn("generator", [process.execPath, "--import", "tsx", GENERATOR], { ipc: true });
    await once(generator.process, "message");
    run(["taskset", "-pc", String(cpu), String(generator.process.pid)]);
    run(["chrt", "--fifo", "-p", "50", String(generator.process.pid)]);
    return new Meter(lab, cpu, generator);
  }

  /** Sends each frame at least once, or `count` in all. Returns how many went. */
  async send(load: Load, count = load.frames.length): Promise<number> {
    const { testbed, ingress, frames } = load;
    const job: Job = {
      netns: testbed.harness.path,
      interface: `gen-${ingress}`,
      file: this.fileOf(frames),
      frameLength: frames[0]?.length ?? 0,
      count,
      burst: BURST,
      pause: Math.max(PAUSE, (SLACK * BURST * (this.costs.get(load) ?? 0)) / 1e6),
    };
    this.generator.process.send(job);
    const failed = this.generator.exited.then(() => Promise.reject(new Error("the generator ended")));
    const [sent] = (await Promise.race([once(this.generator.process, "message"), failed])) as [number];
    return sent;
  }

  /** Pins the ingress here, and returns a function that runs one round and gives its nanoseconds and frames. */
  prepare(load: Load): () => Promise<{ time: number; sent: number }> {
    const thread = load.testbed.ingressThread(load.ingress);
    if (!this.pinned.has(thread)) {
      run(["taskset", "-pc", String(this.cpu), thread]);
      // Behind the generator, so that it finds whole bursts, and ahead of all else, so that its ring never overflows.
      run(["chrt", "--fifo", "-p", "40", thread]);
    }
    this.pinned.add(thread);
    return async () => {
      const threads = [thread, ...threadsOf(load.process)];
      const total = (): number => threads.reduce((sum, each) => sum + cpuTime(each), 0);
      load.process?.signal("SIGCONT");
      const before = total();
      const sent = await this.send(load, load.framesPerRound ?? FRAMES_PER_ROUND);
      const time = total() - before;
      load.process?.signal("SIGSTOP");
      return { time, sent };
    };
  }

  /** Nanoseconds for each frame forwarded. Throws if the device did something else with the frames. */
  async cost(load: Load): Promise<number> {
    const round = this.prepare(load);
    for (let tries = 1; ; tries++) {
      const before = load.testbed.delivered();
      const { time, sent } = await round();
      const forwarded = (load.testbed.delivered() - before) / (load.copies ?? 1);
      const [tooFew, tooMany] = [forwarded < sent / 2, forwarded > sent * 1.02];
      if (forwarded > 0) this.costs.set(load, time / forwarded);
      if (!tooFew && !tooMany) return time / forwarded;
      // A process that was stopped with frames in its rings forwards them in its next round.
      if ((tooMany && load.process === undefined) || tries === TRIES) {
        throw new Error(
          `${load.testbed.device.label} forwarded ${forwarded} of ${sent} frames from ${load.ingress}`,
        );
      }
    }
  }

  private fileOf(frames: readonly Buffer[]): string {
    let file = this.files.get(frames);
    if (file === undefined) {
      this.files.set(frames, (file = join(this.lab.folder, `frames-${this.lab.nextNumber()}`)));
      writeFileSync(file, Buffer.concat(frames));
    }
    return file;
  }
}
