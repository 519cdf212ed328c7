/** The process that sends and counts a lab's traffic. */
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../../kernel/linux/errors.js";
import { PacketSocket } from "../../../kernel/linux/packet-socket.js";
import { SLOWDOWN } from "../wait.js";
import { enter, Ledger } from "./ledger.js";
import type { StreamTally, TrafficCommand, TrafficNews, TrafficPlan } from "./plan.js";

/** Few enough frames on their way for the smallest queue on the path, a socket of Open vSwitch. */
const WINDOW = 8;
/** How long to listen for duplicates once all has arrived. */
const LINGER = 30 * SLOWDOWN;

class Run {
  stopped = false;
  private readonly ledgers: Ledger[];
  private readonly sockets: PacketSocket[] = [];
  private onFrames = (): void => {};

  constructor(private readonly plan: TrafficPlan) {
    this.ledgers = plan.streams.map((stream, index) => new Ledger(stream, { run: plan.run, stream: index }));
  }

  open(): void {
    for (const [at, { namespace, name }] of this.plan.interfaces.entries()) {
      const socket = new PacketSocket({ interface: name, netns: namespace, receiveBuffer: 16 << 20 });
      this.sockets.push(socket);
      socket.listen((frames) => {
        for (const frame of frames) enter(this.ledgers, this.plan.run, at, frame);
        this.onFrames();
      }, 512);
    }
  }

  async complete(): Promise<StreamTally[]> {
    await (this.plan.rate === null ? this.sendInStep() : this.sendAtRate(this.plan.rate));
    await this.until(() => this.ledgers.every((ledger) => ledger.caughtUp), this.plan.patience);
    await this.until(() => this.ledgers.every((ledger) => ledger.missing === 0), 3 * LINGER);
    await sleep(LINGER);
    return this.ledgers.map((ledger) => ledger.tally());
  }

  close(): void {
    for (const socket of this.sockets) socket.close();
  }

  private send(ledgers: readonly Ledger[]): void {
    for (const ledger of ledgers)
      this.sockets[ledger.stream.sender]?.send(ledger.nextFrame(performance.now()));
  }

  private async sendInStep(): Promise<void> {
    let { patience } = this.plan;
    for (let round = 0; round < this.plan.frames; round++) {
      for (let first = 0; first < this.ledgers.length; first += WINDOW) {
        const window = this.ledgers.slice(first, first + WINDOW);
        this.send(window);
        // After one loss the outcome is plain, and waiting in full for each further one would take minutes.
        if (!(await this.until(() => window.every((ledger) => ledger.caughtUp), patience))) {
          patience = this.plan.patience / 50;
        }
      }
    }
  }

  /** Time spent off the processor is not made up for, as a burst would overflow queues. */
  private async sendAtRate(rate: number): Promise<void> {
    const period = Math.max(1, 1000 / rate);
    const burst = Math.max(1, Math.round(rate / 1000));
    for (let sent = 0; sent < this.plan.frames && !this.stopped; sent += burst) {
      for (let frame = 0; frame < burst; frame++) this.send(this.ledgers);
      await sleep(period);
    }
  }

  private until(condition: () => boolean, milliseconds: number): Promise<boolean> {
    if (condition()) return Promise.resolve(true);
    return new Promise((resolve) => {
      // Frames that came while this process was not running get their turn before the verdict.
      const timer = setTimeout(() => setImmediate(() => resolve(condition())), milliseconds);
      this.onFrames = () => {
        if (!condition()) return;
        clearTimeout(timer);
        resolve(true);
      };
    });
  }
}

const runs = new Map<number, Run>();

function tell(news: TrafficNews): void {
  process.send?.(news);
}

async function carryOut(plan: TrafficPlan): Promise<void> {
  const run = new Run(plan);
  runs.set(plan.run, run);
  try {
    run.open();
    tell({ kind: "started", run: plan.run });
    tell({ kind: "finished", run: plan.run, tallies: await run.complete() });
  } catch (error) {
    tell({ kind: "failed", run: plan.run, reason: messageOf(error) });
  } finally {
    run.close();
    runs.delete(plan.run);
  }
}

process.on("message", (command: TrafficCommand) => {
  if (command.kind === "start") return void carryOut(command.plan);
  const run = runs.get(command.run);
  if (run) run.stopped = true;
});
