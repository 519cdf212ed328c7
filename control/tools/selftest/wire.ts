/** Two ends and the cable between them. Every wait is bounded, and so is what is sent. */
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../kernel/linux/errors.js";
import { SLOWDOWN } from "../lab/wait.js";
import type { End } from "./end.js";
import { type Arrival, decodeTestFrame, encodeTestFrame, plainBody, type TaskName } from "./frames.js";

/** Milliseconds. Copper can take several seconds to negotiate. */
const Patience = { carrier: 20_000, firstFrame: 3000 * SLOWDOWN, frame: 300 * SLOWDOWN } as const;
const POLL = 5;
const TRIES = 3;
/** Few enough for any ring. */
const BURST = 32;

/** Whether the condition came true in time. */
export async function within(milliseconds: number, condition: () => boolean): Promise<boolean> {
  for (const end = performance.now() + milliseconds; ; await sleep(POLL)) {
    // It gets a last look after the deadline, in case this process was kept waiting.
    const late = performance.now() > end;
    if (condition()) return true;
    if (late) return false;
  }
}

export type Fate = "lost" | "damaged" | Arrival;

interface Sent {
  body: Buffer;
  number: number;
  fate: Fate;
}

export class Wire {
  private numbers = 0;

  constructor(readonly ends: readonly [End, End]) {}

  farFrom(end: End): End {
    return this.ends[end === this.ends[0] ? 1 : 0];
  }

  hasCarrier(): Promise<boolean> {
    return within(Patience.carrier, () => this.ends.every((end) => end.link.carrier));
  }

  /** Whether a frame reaches this end. A NIC can have carrier a moment before it passes frames. */
  async reaches(end: End): Promise<boolean> {
    const deadline = performance.now() + Patience.firstFrame;
    do {
      if ((await this.send(end, "look", [plainBody()]))[0] !== "lost") return true;
    } while (performance.now() < deadline);
    return false;
  }

  /** Waits until the link works again after a change that may have reset it. */
  async recover(): Promise<void> {
    const [a, b] = this.ends;
    if ((await this.hasCarrier()) && (await this.reaches(a)) && (await this.reaches(b))) return;
    throw new Error(`the link between ${a.name} and ${b.name} did not come back`);
  }

  /** Without XDP. Returns why a driver refused, if one did. */
  setMtu(mtu: number): string | null {
    for (const end of this.ends) end.detach();
    try {
      for (const end of this.ends) if (end.link.mtu !== mtu) end.set({ mtu });
      return null;
    } catch (error) {
      return messageOf(error);
    }
  }

  /** Sends frames with these bodies to an end, again if they are lost, and returns what became of each. */
  async send(to: End, task: TaskName, bodies: readonly Buffer[]): Promise<Fate[]> {
    const fates: Fate[] = [];
    for (let at = 0; at < bodies.length; at += BURST)
      fates.push(...(await this.burst(to, task, bodies.slice(at, at + BURST))));
    return fates;
  }

  /** Whether this very frame reaches the end. */
  async delivers(to: End, frame: Buffer): Promise<boolean> {
    for (let tries = 0; tries < TRIES; tries++) {
      this.farFrom(to).socket.send(frame);
      const arrived = (): boolean => to.socket.receive(1024).some((each) => each.equals(frame));
      if (await within(Patience.frame, arrived)) return true;
    }
    return false;
  }

  private async burst(to: End, task: TaskName, bodies: readonly Buffer[]): Promise<Fate[]> {
    const from = this.farFrom(to);
    const frames = bodies.map((body): Sent => ({ body, number: ++this.numbers & 0xffff, fate: "lost" }));
    const missing = (): Sent[] => frames.filter(({ fate }) => fate === "lost");
    const collect = (): boolean => {
      const arrivals = (task === "look" ? to : from).socket.receive(1024).map(decodeTestFrame);
      for (const frame of missing()) {
        const arrival = arrivals.find((each) => each?.number === frame.number);
        if (arrival) frame.fate = arrival.body.equals(frame.body) ? arrival : "damaged";
      }
      return missing().length === 0;
    };
    for (let tries = 0; tries < TRIES && missing().length > 0; tries++) {
      for (const { number, body } of missing()) from.socket.send(encodeTestFrame(number, task, body));
      await within(Patience.frame, collect);
    }
    return frames.map(({ fate }) => fate);
  }
}
