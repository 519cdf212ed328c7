/** What a portal has under either protocol, run over the portal channel. */
import type { Effect } from "../base/model/events.js";
import { foreignLagId, isPeerPort } from "../base/model/fdb.js";
import { type Peer, peerPortName } from "../base/model/forwarding.js";
import { same } from "../base/model/keep.js";
import { LIMITS } from "../base/model/limits.js";
import type { EthernetFrame } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { decoding, Reader, Writer } from "../base/wire/octets.js";
import type { Fdb, FdbFilter } from "../switching/fdb.js";
import { Channel } from "./channel/channel.js";
import { Documents } from "./channel/documents.js";
import type { Message } from "./channel/frame.js";
import { Consistency, type DifferenceView, type SavedConsistency } from "./consistency/consistency.js";
import { PROFILES } from "./consistency/profile.js";
import { Clears, type ClearScope } from "./fdb/clears.js";
import { PortalClock } from "./fdb/clock.js";
import { readFdbRequest, readFdbSynchronisation, readPosition, writePosition } from "./fdb/packets.js";
import { SharedFdb } from "./fdb/shared-fdb.js";
import type { LocalLag, PortalDecisions, PortalSettings } from "./protocol.js";

/** As many as fit in a frame of the channel. */
const UPDATES_PER_MESSAGE = 83;

export interface FeaturesView {
  differences: DifferenceView[];
  /** The host names of the other systems, those that have gone included. */
  "host-names": Record<Mac, string>;
  channel: {
    /** The name is null until the system has been heard. */
    peers: { system: Mac; name: string | null; "fdb-synchronized": boolean }[];
    counters: Record<string, number>;
  };
}

/** The messages that concern one LAG, and that the system's LAGs deal with. */
export type LagMessageType = Extract<Message["type"], "errand" | "flush" | "flushed">;

export class PortalFeatures {
  /** It may throw Malformed. */
  onLagMessage?: (system: Mac, type: LagMessageType, input: Reader) => void;
  readonly channel: Channel;
  readonly board: Documents;
  readonly consistency: Consistency;
  private readonly sharedFdb: SharedFdb;
  private readonly clears: Clears;
  private readonly clock: PortalClock;
  private peers: readonly Peer[] = [];
  private lags: readonly LocalLag[] = [];
  private lagNames: ReadonlyMap<number, string> = new Map();
  /** The systems with which the channel shares the FDB now. */
  private fdbPeers: readonly Mac[] = [];
  /** Of the systems that have gone, the longest gone first. */
  private readonly formerNames = new Map<Mac, string>();
  private narrowed: { from: PortalDecisions; to: PortalDecisions } | undefined;

  /** `protocolFdb` is given by a protocol that carries the FDB in packets of its own. */
  constructor(
    settings: PortalSettings,
    private readonly fdb: Fdb,
    private now: number,
    private readonly protocolFdb: SharedFdb | undefined,
    saved?: SavedConsistency,
  ) {
    this.channel = new Channel(settings, () => this.standing());
    this.board = new Documents(this.channel);
    this.consistency = new Consistency(settings.system.mac, this.board, saved);
    this.clears = new Clears(this.board, settings.random);
    this.clock = new PortalClock(now);
    this.sharedFdb =
      protocolFdb ??
      new SharedFdb(settings, fdb, {
        updatesPerPacket: UPDATES_PER_MESSAGE,
        live: () => this.fdbPeers,
        send: ({ to, ...message }) => this.channel.send(to, message),
      });
    fdb.portal = { shared: protocolFdb !== undefined, clock: (at) => this.clock.ticks(at) };
  }

  get deadline(): number {
    const fdb = this.protocolFdb ? Infinity : this.sharedFdb.deadline;
    return Math.max(
      this.now,
      Math.min(
        this.channel.deadline,
        this.board.deadline,
        this.clears.deadline,
        this.consistency.deadline,
        fdb,
      ),
    );
  }

  reconfigure(settings: PortalSettings): void {
    this.channel.settings = settings;
    this.consistency.forgetLostSystems();
  }

  receive(frame: EthernetFrame, now: number): void {
    this.now = now;
    for (const { type, body } of this.channel.receive(frame)) {
      if (!decoding(() => this.take(frame.source, type, new Reader(body), now)).ok)
        this.channel.counters.malformed++;
    }
  }

  /** Follows the protocol's decisions, and returns them as they apply while the systems differ. */
  update(decisions: PortalDecisions, lags: readonly LocalLag[], now: number): PortalDecisions {
    const { peers, channelPeers } = decisions;
    this.now = now;
    if (channelPeers !== this.peers)
      for (const system of this.channel.setPeers(channelPeers)) this.forget(system);
    this.peers = channelPeers;
    this.consistency.update(decisions, lags, now);
    const { mayCarryNetwork } = this.consistency;
    const carryNetwork = this.channel.settings.config["carry-network"] && mayCarryNetwork;
    if (lags !== this.lags) this.setLags(lags);
    this.sharedFdb.setCarryNetwork(carryNetwork);
    // Without the network on the peer links, DRCP's systems are separate bridges: where one reaches an address
    // by a LAG, another that is not its gateway reaches it by the network.
    if (!this.protocolFdb) this.shareFdb(carryNetwork && peers.length === this.peers.length, now);
    for (const scope of this.clears.take(now)) this.carryOut(scope);
    if (mayCarryNetwork) return decisions;
    if (this.narrowed?.from !== decisions)
      this.narrowed = { from: decisions, to: { ...decisions, carryNetwork } };
    return this.narrowed.to;
  }

  /** Has the other systems forget what `clear fdb` names here. */
  clearElsewhere({ port, vlan }: FdbFilter, now: number): void {
    if (port === undefined) return this.clears.ask({ vlan }, now);
    const lag = this.lags.find(({ name }) => name === port)?.id ?? foreignLagId(port);
    const system = this.peers.find((peer) => peerPortName(peer.system) === port)?.system;
    if (lag !== null) this.clears.ask({ lag, vlan }, now);
    else if (system !== undefined) this.clears.ask({ system, vlan }, now);
  }

  flush(now: number): Effect[] {
    this.now = now;
    if (!this.protocolFdb) this.sharedFdb.flush(now);
    this.board.flush(now);
    return this.channel.flush(now);
  }

  view(): FeaturesView {
    const profiles = this.board.documents(PROFILES);
    return {
      differences: this.consistency.view(),
      "host-names": Object.fromEntries([
        ...this.formerNames,
        ...[...profiles].map(([system, { name }]) => [system, name] as const),
      ]),
      channel: {
        peers: this.peers.map(({ system }) => ({
          system,
          name: profiles.get(system)?.name ?? null,
          "fdb-synchronized": this.sharedFdb.isSynchronised(system),
        })),
        counters: { ...this.channel.counters, "unreadable-documents": this.board.unreadable },
      },
    };
  }

  close(now: number): void {
    this.sharedFdb.close(now);
    this.fdb.portal = null;
  }

  private forget(system: Mac): void {
    const name = this.board.documents(PROFILES).get(system)?.name;
    this.board.forget(system);
    if (name === undefined) return;
    this.formerNames.delete(system);
    this.formerNames.set(system, name);
    for (const oldest of this.formerNames.keys())
      if (this.formerNames.size > LIMITS.systems) this.formerNames.delete(oldest);
  }

  private standing(): Message[] {
    const clock = new Writer().uint(6, this.clock.elapsed(this.now)).finish();
    const messages: Message[] = [this.board.contents, { type: "clock", body: clock }];
    if (this.fdbPeers.length === 0) return messages;
    return [
      ...messages,
      { type: "fdb-position", body: writePosition(new Writer(), this.sharedFdb.position).finish() },
    ];
  }

  private take(system: Mac, type: Message["type"], input: Reader, now: number): void {
    if (type.startsWith("fdb-") && !this.fdbPeers.includes(system)) return;
    switch (type) {
      case "contents":
        return this.board.takeContents(system, input);
      case "piece-request":
        return this.board.takeRequest(system, input);
      case "piece":
        return this.board.takePiece(system, input);
      case "clock":
        return this.clock.hear(input.uint(6), now);
      case "fdb-position":
        return this.sharedFdb.notePosition(system, readPosition(input));
      case "fdb-synchronisation":
        return this.sharedFdb.receive(system, readFdbSynchronisation(input), now);
      case "fdb-request":
        return this.sharedFdb.receive(system, readFdbRequest(input), now);
      default:
        return this.onLagMessage?.(system, type, input);
    }
  }

  private setLags(lags: readonly LocalLag[]): void {
    this.lags = lags;
    const { lagNames } = this;
    if (lags.length === lagNames.size && lags.every(({ id, name }) => lagNames.get(id) === name)) return;
    this.lagNames = new Map(lags.map(({ id, name }) => [id, name]));
    this.sharedFdb.setLags(this.lagNames);
  }

  /** While any system cannot take part, all learn from the frames that cross the peer links. */
  private shareFdb(shared: boolean, now: number): void {
    const before = this.fdbPeers;
    const after = shared ? this.peers.map(({ system }) => system) : [];
    if (this.fdb.portal !== null) this.fdb.portal.shared = shared;
    if (same(before, after)) return;
    this.fdbPeers = after;
    for (const system of before) if (!after.includes(system)) this.sharedFdb.forget(system, now);
    this.channel.hurry();
  }

  private carryOut({ lag, system, vlan }: ClearScope): void {
    if (system === this.channel.settings.system.mac) {
      const shared = new Set(this.lagNames.values());
      this.fdb.clear((port) => !shared.has(port) && !isPeerPort(port) && foreignLagId(port) === null, vlan);
    } else {
      const named = lag !== undefined ? this.sharedFdb.nameOf(lag) : system && peerPortName(system);
      this.fdb.clear((port) => port === (named ?? port), vlan);
    }
  }
}
