/** Runs what a router needs beside the switch, for as long as the configuration asks for it. */
import type { Notice } from "../../base/model/events.js";
import type { ForwardingState, Port } from "../../base/model/forwarding.js";
import { decodeEthernet, encodeEthernet, EtherType, SHORTEST_FRAME } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { decodePeerHeader, encodePeerHeader, HOP_LIMIT, PEER_HEADER } from "../../base/wire/peer-link.js";
import type { Config } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { Chore, Jobs } from "../../kernel/linux/jobs.js";
import { decodeHostSync, encodeHostSync, type SyncRecord } from "../../portal/gateway/codec.js";
import type { GatewaysView } from "../../portal/gateway/view.js";
import { HostSync } from "./host-sync.js";
import { NEXT_HOP_INTERVAL, refreshNextHops } from "./next-hops.js";

const HEADER = encodePeerHeader({
  kind: "host-sync",
  hops: HOP_LIMIT,
  origin: 0,
  target: 0,
  vlan: 0,
  mask: 0,
});

export interface AnycastOptions {
  dataPlane: DataPlane;
  system?: unknown;
  wake?: () => void;
  send: (interfaceName: string, frame: Buffer) => void;
  onNotice: (notice: Notice) => void;
}

function interfaceOf(link: Port | undefined): string | undefined {
  if (link?.kind !== "lag") return link?.name;
  const [first] = link.localLinks.choices;
  return first !== undefined && "member" in first ? first.member : undefined;
}

export class AnycastService {
  private config: Config | undefined;
  private forwarding: ForwardingState | undefined;
  private sync: HostSync | undefined;
  private peers: Mac[] | undefined;
  private nextHopTimer: NodeJS.Timeout | undefined;
  private pending: NodeJS.Immediate | undefined;
  private applied: Config | undefined;
  private lastFailure = "";
  private readonly jobs = new Jobs();

  constructor(private readonly options: AnycastOptions) {}

  /** The work waits a turn: the caller may be in the middle of a failover. */
  update(config: Config, forwarding: ForwardingState): void {
    const changed = config !== this.config || forwarding.portal !== this.forwarding?.portal;
    this.config = config;
    this.forwarding = forwarding;
    if (changed) this.pending ??= setImmediate(() => this.guard(() => this.apply()));
  }

  /** Takes a host-sync frame from a peer link. */
  receive(frame: Buffer): void {
    const ethernet = decodeEthernet(frame);
    if (!ethernet.ok || ethernet.value.destination !== this.forwarding?.system) return;
    const { source, payload } = ethernet.value;
    if (!decodePeerHeader(payload).ok || this.peers?.includes(source) !== true) return;
    const records = decodeHostSync(payload.subarray(PEER_HEADER));
    if (records.ok) this.guard(() => this.sync?.receive(source, records.value));
    else this.report(`a message from ${source} was ignored: ${records.reason}`);
  }

  settled(): Promise<void> {
    return Promise.resolve();
  }

  view(): GatewaysView {
    return { stateful: false, "restore-in": null, interfaces: {}, problems: [] };
  }

  close(): void {
    clearImmediate(this.pending);
    this.jobs.close();
    clearInterval(this.nextHopTimer);
    this.sync?.close();
  }

  private apply(): void {
    this.pending = undefined;
    if (this.config !== undefined && this.config !== this.applied) this.configure(this.config);
    const peers = this.forwarding?.portal?.peers.map(({ system }) => system) ?? [];
    if (peers.join() === this.peers?.join()) return;
    this.peers = peers;
    this.sync?.setPeers(peers);
  }

  private configure(config: Config): void {
    const { dataPlane } = this.options;
    this.applied = config;
    this.peers = undefined;
    clearInterval(this.nextHopTimer);
    if (config.routing.offload) {
      const refreshing = new Chore(
        this.jobs,
        () => refreshNextHops(dataPlane, config),
        (error) => this.report(messageOf(error)),
      );
      this.nextHopTimer = setInterval(() => void refreshing.request(), NEXT_HOP_INTERVAL);
    }

    const hosts = Object.entries(config["host-interfaces"]).filter(
      ([, host]) => host["anycast-mac"] !== undefined,
    );
    if (hosts.length > 0) {
      this.sync ??= new HostSync({
        dataPlane,
        send: (records) => this.send(records),
        onError: (error) => this.report(messageOf(error)),
      });
      return this.sync.setHosts(Object.fromEntries(hosts));
    }
    this.sync?.close();
    this.sync = undefined;
    for (const address of dataPlane.sharedAddresses()) dataPlane.unshare(address);
  }

  private send(records: SyncRecord[]): void {
    if (this.forwarding === undefined) return;
    const { system: source, ports, portal } = this.forwarding;
    const message = encodeHostSync(records);
    // A system that relays it takes the message for a carried frame, so it must be as long as one.
    const payload = Buffer.concat([HEADER, message], PEER_HEADER + Math.max(message.length, SHORTEST_FRAME));
    const vlan = portal?.syncVlan ?? null;
    for (const { system: destination, via } of portal?.peers ?? []) {
      const name = interfaceOf(ports.find((port) => port.name === via));
      const frame = encodeEthernet({ destination, source, vlan, etherType: EtherType.peerLink, payload });
      if (name !== undefined) this.options.send(name, frame);
    }
  }

  private guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.report(messageOf(error));
    }
  }

  private report(message: string): void {
    if (message !== this.lastFailure) this.options.onNotice({ level: "warn", subject: "routing", message });
    this.lastFailure = message;
  }
}
