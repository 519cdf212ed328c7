/** All keepalive peers of a system, and what they last said. */
import type { Effect, Event, Notice } from "../../base/model/events.js";
import type { Mac } from "../../base/wire/mac.js";
import type { PortalSettings } from "../protocol.js";
import { acceptedKeys, withAnyKey } from "../signature.js";
import { canonical, keepalivePaths } from "./config.js";
import { decodeKeepalive, type Standing } from "./keepalive-codec.js";
import { Keepalive, type Pace } from "./keepalive.js";
import { isPing } from "./ping.js";

/** Reports that two paths bring within this many milliseconds may have overtaken each other. */
const LONGEST_OVERTAKING = 500;

export interface KeepaliveView {
  address: string;
  system: Mac | null;
  state: Standing["stance"] | "silent";
  error: string | null;
  /** In seconds; null while the peer is silent. */
  "round-trip": number | null;
  counters: Keepalive["counters"];
}

export interface Report extends Standing {
  readonly address: string;
}

type Heard = NonNullable<Keepalive["report"]>;

function isLater(a: Heard, b: Heard): boolean {
  return Math.abs(a.at - b.at) < LONGEST_OVERTAKING ? a.sequence > b.sequence : a.at > b.at;
}

export function senderOf(standing: Standing | undefined): Mac | undefined {
  return standing?.side[0]?.system;
}

const RELAYED = "partner:";
/** A partner copies each question to all links of the LAG, so only this many systems are asked for. */
const MOST_RELAYS = 8;

/** What stands for the address of a system that is reached through LACP partners. */
export function relayedAddress(system: Mac): string {
  return RELAYED + system;
}

/** The system of a `relayedAddress`; null for any other. */
export function relayedSystem(address: string): Mac | null {
  return address.startsWith(RELAYED) ? address.slice(RELAYED.length) : null;
}

export class KeepalivePeers {
  /** The configured addresses. */
  private peers: readonly Keepalive[] = [];
  /** Paths through partners. One lasts only while its system is out of reach, so its silence says nothing. */
  private readonly relayed = new Map<Mac, { path: Keepalive; heardAt: number }>();
  private key: string | undefined;
  private acceptedKeys: readonly (string | undefined)[] = [];
  private readonly numbering = { last: 0 };

  constructor(private readonly random: () => number) {}

  get configured(): boolean {
    return this.peers.length > 0;
  }

  get anySilent(): boolean {
    return this.peers.some(({ report }) => report === null);
  }

  configure({ config }: PortalSettings): void {
    const paths = keepalivePaths(config.keepalive);
    const addresses = new Set(paths.flatMap(({ peers }) => peers.map(canonical)));
    for (const { address } of paths) addresses.delete(canonical(address));
    this.peers = [...addresses].map(
      (peer) => this.at(peer) ?? new Keepalive(peer, this.random, this.numbering),
    );
    this.key = config.key;
    this.acceptedKeys = acceptedKeys(config);
  }

  /** Returns the reason when the peer's datagrams begin to be refused. */
  receive({ from, payload, roundTrip }: Extract<Event, { kind: "keepalive" }>, now: number): string | null {
    const system = relayedSystem(from);
    const relay = system === null ? undefined : this.relayed.get(system);
    const peer = system === null ? (this.at(from) ?? this.at(canonical(from))) : relay?.path;
    if (peer === undefined) return null;
    const wasRefused = peer.refusal !== null;
    if (system === null && isPing(payload)) peer.receivePong(payload, now, roundTrip);
    else peer.receive(payload, this.acceptedKeys, now);
    if (relay !== undefined && peer.refusal === null) relay.heardAt = now;
    return wasRefused ? null : peer.refusal;
  }

  /** Whether this is a keepalive from that system, with the right key. */
  isFrom(system: Mac, payload: Buffer): boolean {
    const decoded = withAnyKey(this.acceptedKeys, (key) => decodeKeepalive(payload, key));
    return decoded.ok && senderOf(decoded.value) === system;
  }

  /** Opens a path to the system through the partners, if there is none. */
  relayTo(system: Mac, now: number): Keepalive | undefined {
    if (!this.relayed.has(system) && this.relayed.size < MOST_RELAYS) {
      const path = new Keepalive(relayedAddress(system), this.random, this.numbering);
      path.system = system;
      this.relayed.set(system, { path, heardAt: now });
    }
    return this.relayedPath(system);
  }

  relayedPath(system: Mac): Keepalive | undefined {
    return this.relayed.get(system)?.path;
  }

  closeRelays(isOver: (system: Mac, heardAt: number) => boolean): void {
    for (const [system, { heardAt }] of this.relayed)
      if (isOver(system, heardAt)) this.relayed.delete(system);
  }

  /** The last word of each system, over whichever path. */
  reports(): Report[] {
    const latest = new Map<Mac | undefined, { address: string; report: Heard }>();
    for (const { address, report } of this.all) {
      if (report === null) continue;
      const sender = senderOf(report.standing);
      const other = latest.get(sender);
      if (other === undefined || isLater(report, other.report)) latest.set(sender, { address, report });
    }
    return [...latest.values()].map(({ address, report }) => ({ address, ...report.standing }));
  }

  /** The addresses at which the system has answered. Failing any, those at which nobody has. */
  pathsTo(system: Mac): Keepalive[] {
    const known = this.peers.filter((peer) => peer.system === system);
    return known.length > 0 ? known : this.peers.filter((peer) => peer.system === null);
  }

  /** The systems to which some path is silent. */
  silentSystems(): Mac[] {
    return this.peers.flatMap(({ silent, system }) => (silent && system !== null ? [system] : []));
  }

  /** A notice for each path that has fallen silent, or that answers again. */
  reviewSilence(heardAt: (system: Mac | null) => number, grace: number, now: number): Notice[] {
    return this.peers
      .filter(
        (peer) =>
          peer.report?.standing.stance !== "leaving" && peer.reviewSilence(heardAt(peer.system), grace, now),
      )
      .map(({ address, silent }) => ({
        level: silent ? "warn" : "info",
        subject: "portal",
        message: `the keepalive to ${address} ${silent ? "is silent" : "answers again"}`,
      }));
  }

  restore(reports: readonly Report[], now: number): void {
    for (const { address, ...standing } of reports) {
      const system = relayedSystem(address);
      const peer = system === null ? this.at(address) : this.relayTo(system, now);
      if (peer === undefined) continue;
      peer.report = { standing, at: now, sequence: 0 };
      peer.system = senderOf(standing) ?? null;
    }
  }

  /** Drops old reports. Returns when the next one will be old. */
  expire(lifetime: number, now: number): number {
    for (const peer of this.all)
      if (peer.report !== null && now >= peer.report.at + lifetime) peer.report = null;
    return Math.min(...this.all.map(({ report }) => (report?.at ?? Infinity) + lifetime));
  }

  /** Demands new proof of life from the systems named, and from peers that might be them. A goodbye stands. */
  doubt(isNamed: (system: Mac) => boolean): void {
    for (const peer of this.all) {
      const { system, report } = peer;
      if (system === null || (isNamed(system) && report?.standing.stance !== "leaving")) peer.doubt();
    }
  }

  /** The peers that last said "forwarding", and did so before the time that `until` gives for their system. */
  lastForwardingBefore(until: (system: Mac) => number): Keepalive[] {
    return this.all.filter(({ report }) => {
      const sender = senderOf(report?.standing);
      return report?.standing.stance === "forwarding" && sender !== undefined && report.at < until(sender);
    });
  }

  ask(by?: number): void {
    for (const peer of this.all) peer.ask(by);
  }

  setPaces(paceOf: (path: Keepalive) => Pace): void {
    for (const peer of this.all) peer.pace = paceOf(peer);
  }

  flush(standing: Standing, now: number): Effect[] {
    return this.all.flatMap((peer) => peer.flush(standing, this.key, now));
  }

  deadline(): number {
    return this.all.reduce((first, peer) => Math.min(first, peer.deadline()), Infinity);
  }

  view(now: number): KeepaliveView[] {
    return this.peers.map((peer) => {
      const standing = peer.silent ? undefined : peer.report?.standing;
      const roundTrip = standing === undefined ? null : peer.roundTrip(now);
      return {
        address: peer.address,
        system: senderOf(standing) ?? null,
        state: standing?.stance ?? "silent",
        error: peer.refusal,
        "round-trip": roundTrip === null ? null : Math.round(roundTrip * 1000) / 1e6,
        counters: { ...peer.counters },
      };
    });
  }

  private get all(): readonly Keepalive[] {
    if (this.relayed.size === 0) return this.peers;
    return [...this.peers, ...[...this.relayed.values()].map(({ path }) => path)];
  }

  private at(address: string): Keepalive | undefined {
    return this.peers.find((peer) => peer.address === address);
  }
}
