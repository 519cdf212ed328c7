/**
 * The portal channel: messages from daemon to daemon, under either portal protocol.
 *
 * It lets through only what is signed and fresh. It may lose messages; what runs over it recovers by saying
 * on every beat where it stands.
 */
import type { Effect } from "../../base/model/events.js";
import type { Peer } from "../../base/model/forwarding.js";
import { encodeEthernet, type EthernetFrame, EtherType, NETWORK_CONTROL } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { inRuns } from "../../base/wire/runs.js";
import { Handshake, type Stamp } from "../handshake.js";
import type { PortalSettings } from "../protocol.js";
import { acceptedKeys } from "../signature.js";
import {
  hasSeal,
  decodeChannelFrame,
  encodeChannelFrame,
  type Message,
  messageLength,
  ROOM_FOR_MESSAGES,
} from "./frame.js";

/** In milliseconds. After news, beats come quickly, and each pause is longer than the one before. */
const Beat = { first: 10, growth: 4, calm: 1000 } as const;

/** The channel to one other system. */
interface Line {
  via: string;
  readonly handshake: Handshake;
  /** The frame to answer. One that proved nothing is answered with a question. */
  owed: { echo: Stamp; ask: boolean } | null;
  waiting: Message[];
  beatAt: number;
  pause: number;
}

export class Channel {
  readonly counters = { "in-pkts": 0, "out-pkts": 0, malformed: 0, "wrong-key": 0, replayed: 0, unproven: 0 };
  private readonly lines = new Map<Mac, Line>();

  /** `standing` gives the messages of a beat. */
  constructor(
    public settings: PortalSettings,
    private readonly standing: () => Message[],
  ) {}

  get deadline(): number {
    let deadline = Infinity;
    for (const { beatAt } of this.lines.values()) deadline = Math.min(deadline, beatAt);
    return deadline;
  }

  /** Returns the systems that have gone. */
  setPeers(peers: readonly Peer[]): Mac[] {
    const gone = [...this.lines.keys()].filter((mac) => !peers.some(({ system }) => system === mac));
    for (const system of gone) this.lines.delete(system);
    for (const { system, via } of peers) {
      const line = this.lines.get(system) ?? this.newLine(via);
      this.lines.set(system, Object.assign(line, { via }));
    }
    return gone;
  }

  /** Beats at once, and repeats that against loss. */
  hurry(): void {
    for (const line of this.lines.values()) this.hurryLine(line);
  }

  /** Returns the messages that count. */
  receive({ source, destination, vlan, payload }: EthernetFrame): readonly Message[] {
    const { system, config } = this.settings;
    const line = this.lines.get(source);
    if (line === undefined || destination !== system.mac || (vlan || undefined) !== config["sync-vlan"])
      return [];
    const decoded = decodeChannelFrame(payload);
    if (!decoded.ok) return this.drop("malformed");
    if (!acceptedKeys(config).some((key) => hasSeal(decoded.value, { source, destination, key })))
      return this.drop("wrong-key");
    const { ask, stamp, echo, messages } = decoded.value;
    const freshness = line.handshake.check(stamp, echo);
    if (freshness === "old") return this.drop("replayed");
    if (ask || freshness === "unproven") line.owed = { echo: stamp, ask: freshness === "unproven" };
    if (freshness === "unproven") return this.drop("unproven");
    if (freshness === "new-session") this.hurryLine(line);
    this.counters["in-pkts"]++;
    return messages;
  }

  /** A null destination is every other system. */
  send(to: Mac | null, message: Message): void {
    for (const [system, line] of this.lines) if (system === (to ?? system)) line.waiting.push(message);
  }

  flush(now: number): Effect[] {
    const effects: Effect[] = [];
    let standing: Message[] | undefined;
    for (const [system, line] of this.lines) {
      const { heard } = line.handshake;
      const met = heard.session !== 0;
      const { owed } = line;
      const beats = now >= line.beatAt;
      if (beats) this.scheduleBeat(line, now);
      // The answer to a stranger carries no messages: they are for the session that has proved itself.
      if (owed?.ask) effects.push(this.frame(system, line, owed, []));
      const due = met ? beats || owed?.ask === false || line.waiting.length > 0 : beats && owed === null;
      if (due) {
        const messages = met ? [...line.waiting, ...(beats ? (standing ??= this.standing()) : [])] : [];
        for (const run of inRuns(messages, ROOM_FOR_MESSAGES, messageLength))
          effects.push(this.frame(system, line, { echo: heard, ask: !met }, run));
      }
      line.owed = null;
      line.waiting.length = 0;
    }
    return effects;
  }

  private newLine(via: string): Line {
    const handshake = new Handshake(this.settings.random);
    return { via, handshake, owed: null, waiting: [], beatAt: -Infinity, pause: Beat.first };
  }

  private hurryLine(line: Line): void {
    line.beatAt = -Infinity;
    line.pause = Beat.first;
  }

  /** Calm beats fall on whole seconds, so that one wake-up serves every line. */
  private scheduleBeat(line: Line, now: number): void {
    const calm = line.pause >= Beat.calm;
    line.beatAt = calm ? (Math.floor(now / Beat.calm) + 1) * Beat.calm : now + line.pause;
    if (!calm) line.pause *= Beat.growth;
  }

  private frame(destination: Mac, line: Line, reply: NonNullable<Line["owed"]>, messages: Message[]): Effect {
    const { system, config } = this.settings;
    const ends = { source: system.mac, destination };
    const content = { ...reply, stamp: line.handshake.next(), messages };
    const payload = encodeChannelFrame(content, { ...ends, key: config.key });
    const frame = { ...ends, vlan: config["sync-vlan"] ?? null, etherType: EtherType.peerLink, payload };
    this.counters["out-pkts"]++;
    return { kind: "send", interface: line.via, frame: encodeEthernet(frame, NETWORK_CONTROL) };
  }

  private drop(reason: keyof Channel["counters"]): [] {
    this.counters[reason]++;
    return [];
  }
}
