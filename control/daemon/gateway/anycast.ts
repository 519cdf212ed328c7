/** Runs what a router needs beside the switch, for as long as the configuration asks for it. */
import type { Notice } from "../../base/model/events.js";
import type { ForwardingState, Port } from "../../base/model/forwarding.js";
import { decodeEthernet, encodeEthernet, EtherType, SHORTEST_FRAME } from "../../base/wire/ethernet.js";
import { decodePeerHeader, encodePeerHeader, HOP_LIMIT, PEER_HEADER } from "../../base/wire/peer-link.js";
import type { Config } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { Chore, Jobs } from "../../kernel/linux/jobs.js";
import { decodeHostSync, encodeHostSync, type SyncRecord } from "../../portal/gateway/codec.js";
import type { GatewaysView } from "../../portal/gateway/view.js";
import type { System } from "../../system/system.js";
import { FirewallWatch } from "./firewall-watch.js";
import { anycastHosts, Gateway } from "./gateway.js";
import { GatewayLog } from "./gateway-log.js";
import { hasAddresses, HostKeeper } from "./host-keeper.js";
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
  system: System;
  /** Has the system take a step. */
  wake: () => void;
  send: (interfaceName: string, frame: Buffer) => void;
  onNotice: (notice: Notice) => void;
}

function interfaceOf(link: Port | undefined): string | undefined {
  if (link?.kind !== "lag") return link?.name;
  const [first] = link.localLinks.choices;
  return first !== undefined && "member" in first ? first.member : undefined;
}

/** With a mark, XDP takes only the connections that the ruleset has let through. */
function bypassesFirewall({ routing }: Config): boolean {
  return routing.offload && routing.connmark === undefined;
}

export class AnycastService {
  private config: Config | undefined;
  private keeper: HostKeeper | undefined;
  private gateway: Gateway | undefined;
  private firewall: FirewallWatch | undefined;
  private nextHopTimer: NodeJS.Timeout | undefined;
  private readonly log: GatewayLog;
  private lastFailure = "";
  private readonly jobs = new Jobs();
  private readonly onError = (error: unknown): void => this.report(messageOf(error));
  private readonly logChanges = (): void => this.log.follow(this.view());

  constructor(private readonly options: AnycastOptions) {
    this.log = new GatewayLog(options.onNotice);
  }

  /** Called after every step. */
  update(config: Config, forwarding: ForwardingState): void {
    if (config !== this.config) this.guard(() => this.configure(config));
    this.gateway?.follow(forwarding);
  }

  /** Takes a host-sync frame from a peer link. */
  receive(frame: Buffer): void {
    const { system, portal } = this.options.system.forwarding;
    const ethernet = decodeEthernet(frame);
    if (!ethernet.ok || ethernet.value.destination !== system) return;
    const { source, payload } = ethernet.value;
    if (!decodePeerHeader(payload).ok || !portal?.peers.some((peer) => peer.system === source)) return;
    const records = decodeHostSync(payload.subarray(PEER_HEADER));
    if (records.ok) this.guard(() => this.gateway?.receive(source, records.value));
    else this.report(`a message from ${source} was ignored: ${records.reason}`);
  }

  /** Resolves when the host interfaces have their configured addresses. */
  async settled(): Promise<void> {
    await this.keeper?.refresh();
  }

  view(): GatewaysView {
    const view = (this.config && this.gateway?.view(this.config)) ?? {
      stateful: this.config?.routing.stateful ?? false,
      "restore-in": null,
      interfaces: {},
      problems: [],
    };
    const firewall = this.firewall?.problem ?? [];
    return { ...view, problems: view.problems.concat(this.keeper?.problems ?? [], firewall) };
  }

  close(): void {
    this.jobs.close();
    clearInterval(this.nextHopTimer);
    for (const part of [this.keeper, this.gateway, this.firewall]) part?.close();
  }

  private configure(config: Config): void {
    const running = this.config !== undefined || this.options.dataPlane.adopted;
    const hosts = Object.values(config["host-interfaces"]);
    this.config = config;
    this.configureOffload(config);
    this.configureGateway(config, running);
    // Interfaces that were there before may have addresses that have left the configuration.
    if (this.gateway !== undefined || hosts.some((host) => running || hasAddresses(host)))
      this.keeper ??= new HostKeeper(() => this.guard(() => this.takeReadings()), this.onError);
    this.keeper?.configure(config["host-interfaces"]);
    this.logChanges();
  }

  private configureOffload(config: Config): void {
    clearInterval(this.nextHopTimer);
    if (config.routing.offload) {
      const refreshing = new Chore(
        this.jobs,
        () => refreshNextHops(this.options.dataPlane, config),
        this.onError,
      );
      this.nextHopTimer = setInterval(() => void refreshing.request(), NEXT_HOP_INTERVAL);
    }
    if (bypassesFirewall(config)) {
      this.firewall ??= new FirewallWatch(this.logChanges, this.onError);
    } else {
      this.firewall?.close();
      this.firewall = undefined;
    }
  }

  private configureGateway(config: Config, running: boolean): void {
    const { dataPlane, system, wake } = this.options;
    const wanted = anycastHosts(config).length > 0;
    const leftOver =
      running && (dataPlane.gateways.recall() !== null || dataPlane.sharedAddresses().length > 0);
    if (wanted || leftOver) {
      const send = (records: SyncRecord[]): void => this.send(records);
      const options = { dataPlane, system, wake, send, onDecided: this.logChanges, onError: this.onError };
      this.gateway ??= new Gateway(options, running);
    }
    if (wanted) return;
    this.gateway?.dissolve();
    this.gateway = undefined;
  }

  private takeReadings(): void {
    const readings = this.keeper?.readings;
    if (this.config !== undefined && readings) this.gateway?.setHosts(this.config, readings);
    this.logChanges();
  }

  private send(records: SyncRecord[]): void {
    const { system: source, ports, portal } = this.options.system.forwarding;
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
