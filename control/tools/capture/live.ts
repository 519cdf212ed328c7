/** `xlag capture`: writes what a running data plane receives, sends or drops. */
import { existsSync, openSync } from "node:fs";
import type { Writable } from "node:stream";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { request } from "../../daemon/control/client.js";
import {
  LONGEST_OBSERVED,
  type Observation,
  type Observed,
  Observer,
} from "../../kernel/dataplane/observer.js";
import { runNow } from "../../kernel/linux/jobs.js";
import { compileFilter, type Filter } from "./filter.js";
import { fileHeader, packetBlock } from "./pcapng-writer.js";

const RING_OCTETS = 16 << 20;
const FRAMES_PER_TURN = 1024;
/** Milliseconds between looks into an empty ring, and between renewals. */
const Pause = { poll: 10, renewal: 1000 } as const;
/** A filter sees at least this much of a frame, whatever the snap length. */
const FILTERED_OCTETS = 256;

export interface CaptureOptions {
  runDir: string;
  /** Interfaces or LAGs. With none, every switched interface. */
  names: readonly string[];
  filter?: string;
  count?: number;
  snap?: number;
  drops?: boolean;
}

export interface CaptureTotals {
  written: number;
  /** Frames for which the ring had no room. The filter has not seen them. */
  missed: number;
}

interface Source {
  observed: Observed;
  pinDir: string;
  netns?: string;
}

async function findSource({ runDir, names }: CaptureOptions): Promise<Source> {
  const { system, links } = await request(runDir, { command: "show", view: "counters" });
  const lags = names.length > 0 ? await request(runDir, { command: "show", view: "lags" }) : {};
  const pinDir = system["pin-dir"] as string | undefined;
  if (pinDir === undefined)
    throw new Error("the running daemon is of a release that cannot capture; restart it");
  const switched = new Map(
    Object.entries(links).flatMap(([name, { path }]) => (path ? [[name, path.ingress]] : [])),
  );
  const wanted = names.flatMap((name) => {
    const members = Object.hasOwn(lags, name) ? Object.keys(lags[name]?.members ?? {}) : [name];
    if (members.some((member) => switched.has(member))) return members;
    throw new Error(
      `xlag is attached to no interface or LAG called ${name}; it has ${[...switched.keys()].join(", ")}`,
    );
  });
  const observed = new Map([...switched].filter(([name]) => names.length === 0 || wanted.includes(name)));
  // The daemon may have mounts and a network namespace of its own.
  const [root, netns] = [`/proc/${system.pid}/root`, `/proc/${system.pid}/ns/net`];
  if (!existsSync(root + pinDir)) return { observed, pinDir };
  // A descriptor still leads to the folder when that daemon has ended.
  return { observed, pinDir: `/proc/self/fd/${openSync(root + pinDir, "r")}`, netns };
}

export class Capture {
  private readonly places: Map<string, number>;
  /** From the monotonic clock to the wall clock. */
  private readonly epoch = BigInt(Date.now()) * 1_000_000n - process.hrtime.bigint();
  private readonly totals: CaptureTotals = { written: 0, missed: 0 };

  private readonly limits: { snap: number; count: number };

  private constructor(
    private readonly options: CaptureOptions,
    private readonly source: Source,
    private readonly filter: Filter | undefined,
  ) {
    this.places = new Map(this.interfaces.map((name, place) => [name, place]));
    this.limits = {
      snap: Math.min(options.snap || Infinity, LONGEST_OBSERVED),
      count: options.count ?? Infinity,
    };
  }

  /** Checks the request, and changes nothing. */
  static async prepare(options: CaptureOptions): Promise<Capture> {
    const filter = options.filter === undefined ? undefined : compileFilter(options.filter);
    return new Capture(options, await findSource(options), filter);
  }

  get interfaces(): string[] {
    return [...this.source.observed.keys()];
  }

  /** Until the count is reached or `stopped` says so. A slow reader makes it miss frames, and delays nothing else. */
  async run(output: Writable, onStarted: () => void, stopped: () => boolean): Promise<CaptureTotals> {
    const { totals, limits } = this;
    const { observed, pinDir, netns } = this.source;
    const { drops } = this.options;
    const snap = this.filter ? Math.max(limits.snap, FILTERED_OCTETS) : limits.snap;
    const observer = new Observer(pinDir, { snap, ringOctets: RING_OCTETS, drops });
    try {
      runNow(observer.start());
      if (!drops) observer.seeOutgoing(netns);
      observer.renew(observed);
      output.write(fileHeader(this.interfaces, limits.snap));
      onStarted();
      for (let renewed = performance.now(); totals.written < limits.count && !stopped();) {
        if (performance.now() > renewed + Pause.renewal) {
          if (!observer.renew(observed)) throw new Error("this capture stalled, and another took its place");
          // The data plane has been stopped, or replaced by one that this capture is not in.
          if (!observer.isPinned) break;
          renewed = performance.now();
        }
        await (!output.writableNeedDrain && this.copy(observer, output) ? nextTurn() : sleep(Pause.poll));
      }
      observer.pause();
      while (totals.written < limits.count && this.copy(observer, output));
      return { ...totals, missed: observer.missed };
    } finally {
      runNow(observer.end());
    }
  }

  /** False if the ring was empty. */
  private copy(observer: Observer, output: Writable): boolean {
    const observations = observer.take(FRAMES_PER_TURN);
    const blocks = observations
      .filter(({ frame, length }) => this.filter?.(frame, length) ?? true)
      .slice(0, this.limits.count - this.totals.written)
      .map((observation) => this.blockOf(observation, observer.missed));
    if (blocks.length > 0) output.write(Buffer.concat(blocks));
    this.totals.written += blocks.length;
    return observations.length > 0;
  }

  private blockOf(
    { interface: name, time, kind, reason, length, frame }: Observation,
    missedInAll: number,
  ): Buffer {
    const missed = missedInAll - this.totals.missed;
    this.totals.missed += missed;
    return packetBlock({
      interface: this.places.get(name) ?? 0,
      time: this.epoch + time,
      direction: kind === "out" ? "out" : "in",
      length,
      frame: frame.subarray(0, this.limits.snap),
      comment: reason && `dropped: ${reason}`,
      missed,
    });
  }
}
