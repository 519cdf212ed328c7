/**
 * Proves that full frames in the UDP envelope reach each neighbour. Neither the MTUs nor the neighbour's word show that:
 * a switch on the way may be narrower or may filter IP, and a new daemon speaks before it has replaced the programs.
 */
import type { Effect } from "../../base/model/events.js";
import { encodeEthernet, type EthernetFrame, EtherType, NETWORK_CONTROL } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { decodePeerHeader, encodePeerHeader } from "../../base/wire/peer-link.js";
import { encodeUdpEnvelope, UDP_HEADERS } from "../../base/wire/udp-envelope.js";

/** Milliseconds. Calm trials fall on whole seconds, with the channel's beats, so they cost no wake-up of their own. */
const Pause = { calm: 1000, retry: 50 } as const;
/** A path has failed when this many trials in a row have had no echo. Congestion alone does not lose so many. */
const TRIES = 12;
const NETWORK_CONTROL_DSCP = NETWORK_CONTROL << 3;

/** One interface, toward one neighbour, for packets of one length. */
export interface Path {
  readonly interface: string;
  readonly system: Mac;
  readonly mtu: number;
}

interface Trial extends Path {
  /** Its echoes repeat this. They may come back by another interface. */
  readonly number: number;
  verdict: "unknown" | "passed" | "failed";
  unanswered: number;
  dueAt: number;
}

const nextCalm = (now: number): number => (Math.floor(now / Pause.calm) + 1) * Pause.calm;

export class Trials {
  private trials = new Map<string, Trial>();
  private numbers = 0;

  get deadline(): number {
    let deadline = Infinity;
    for (const { dueAt } of this.trials.values()) deadline = Math.min(deadline, dueAt);
    return deadline;
  }

  /** The first path with this verdict. */
  find(verdict: Trial["verdict"]): Path | undefined {
    for (const trial of this.trials.values()) if (trial.verdict === verdict) return trial;
    return undefined;
  }

  /** The paths that it is not given are forgotten. */
  setPaths(paths: readonly Path[], now: number): void {
    const before = this.trials;
    this.trials = new Map(
      paths.map((path) => {
        const key = `${path.system} ${path.interface} ${path.mtu}`;
        const fresh = (): Trial => ({
          ...path,
          number: (this.numbers = (this.numbers + 1) >>> 0),
          verdict: "unknown",
          unanswered: 0,
          dueAt: now,
        });
        return [key, before.get(key) ?? fresh()];
      }),
    );
  }

  hearEcho({ source, payload }: EthernetFrame, now: number): void {
    const header = decodePeerHeader(payload);
    if (!header.ok) return;
    for (const trial of this.trials.values()) {
      if (trial.number !== header.value.mask || trial.system !== source || payload.length < trial.mtu)
        continue;
      Object.assign(trial, { verdict: "passed", unanswered: 0, dueAt: nextCalm(now) });
    }
  }

  /** Gives up on the paths that have had all their tries. */
  advance(now: number): void {
    for (const trial of this.trials.values())
      if (now >= trial.dueAt && trial.unanswered >= TRIES) trial.verdict = "failed";
  }

  flush(from: Pick<EthernetFrame, "source" | "vlan">, now: number): Effect[] {
    const effects: Effect[] = [];
    for (const trial of this.trials.values()) {
      if (now < trial.dueAt) continue;
      trial.unanswered++;
      trial.dueAt = trial.verdict === "failed" ? nextCalm(now) : now + Pause.retry;
      const header = encodePeerHeader({
        kind: "trial",
        hops: 0,
        origin: 0,
        target: 0,
        vlan: 0,
        mask: trial.number,
      });
      const padded = Buffer.concat([header], trial.mtu - UDP_HEADERS);
      const payload = encodeUdpEnvelope(padded, trial.number, NETWORK_CONTROL_DSCP);
      const frame = { ...from, destination: trial.system, etherType: EtherType.ipv4, payload };
      effects.push({
        kind: "send",
        interface: trial.interface,
        frame: encodeEthernet(frame, NETWORK_CONTROL),
      });
    }
    return effects;
  }
}
