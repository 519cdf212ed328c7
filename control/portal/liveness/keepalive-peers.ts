/** All keepalive peers of a system, and what they last said. */
import { isIPv6, SocketAddress } from "node:net";
import type { Effect } from "../../base/model/events.js";
import type { Mac } from "../../base/wire/mac.js";
import type { PortalSettings } from "../protocol.js";
import type { Standing } from "./keepalive-codec.js";
import { Keepalive } from "./keepalive.js";

export interface KeepaliveView {
  address: string;
  system: Mac | null;
  state: Standing["stance"] | "silent";
  error: string | null;
  counters: Keepalive["counters"];
}

export interface Report extends Standing {
  readonly address: string;
}

function canonical(address: string): string {
  return isIPv6(address) ? new SocketAddress({ address, family: "ipv6" }).address : address;
}

export function senderOf(standing: Standing | undefined): Mac | undefined {
  return standing?.side[0]?.system;
}

export class KeepalivePeers {
  private peers: readonly Keepalive[] = [];
  private key: string | undefined;

  get configured(): boolean {
    return this.peers.length > 0;
  }

  get anySilent(): boolean {
    return this.peers.some(({ report }) => report === null);
  }

  configure({ config, random }: PortalSettings): void {
    const { address, peers } = config.keepalive ?? { address: "", peers: [] };
    const addresses = new Set(peers.map(canonical).filter((peer) => peer !== canonical(address)));
    this.peers = [...addresses].map((peer) => this.at(peer) ?? new Keepalive(peer, random));
    this.key = config.key;
  }

  /** Returns the reason when the peer's datagrams begin to be refused. */
  receive(from: string, payload: Buffer, now: number): string | null {
    const peer = this.at(from) ?? this.at(canonical(from));
    if (peer === undefined) return null;
    const wasRefused = peer.refusal !== null;
    peer.receive(payload, this.key, now);
    return wasRefused ? null : peer.refusal;
  }

  reports(): Report[] {
    return this.peers.flatMap(({ address, report }) =>
      report === null ? [] : [{ address, ...report.standing }],
    );
  }

  restore(reports: readonly Report[], now: number): void {
    for (const { address, ...standing } of reports) {
      const peer = this.at(address);
      if (peer !== undefined) peer.report = { standing, at: now };
    }
  }

  /** Drops old reports. Returns when the next one will be old. */
  expire(lifetime: number, now: number): number {
    for (const peer of this.peers)
      if (peer.report !== null && now >= peer.report.at + lifetime) peer.report = null;
    return Math.min(...this.peers.map(({ report }) => (report?.at ?? Infinity) + lifetime));
  }

  /** Demands new proof of life from the systems named, and from peers that might be them. A goodbye stands. */
  doubt(isNamed: (system: Mac) => boolean): void {
    for (const peer of this.peers) {
      const sender = senderOf(peer.report?.standing);
      if (sender === undefined || (isNamed(sender) && peer.report?.standing.stance !== "leaving"))
        peer.doubt();
    }
  }

  /** The peers that last said "forwarding", and did so before the time that `until` gives for their system. */
  lastForwardingBefore(until: (system: Mac) => number): Keepalive[] {
    return this.peers.filter(({ report }) => {
      const sender = senderOf(report?.standing);
      return report?.standing.stance === "forwarding" && sender !== undefined && report.at < until(sender);
    });
  }

  askSoon(): void {
    for (const peer of this.peers) peer.askSoon();
  }

  flush(standing: Standing, interval: number, now: number): Effect[] {
    return this.peers.flatMap((peer) => peer.flush(standing, interval, this.key, now));
  }

  deadline(interval: number): number {
    return Math.min(...this.peers.map((peer) => peer.deadline(interval)));
  }

  view(): KeepaliveView[] {
    return this.peers.map(({ address, report, refusal, counters }) => ({
      address,
      system: senderOf(report?.standing) ?? null,
      state: report?.standing.stance ?? "silent",
      error: refusal,
      counters: { ...counters },
    }));
  }

  private at(address: string): Keepalive | undefined {
    return this.peers.find((peer) => peer.address === address);
  }
}
