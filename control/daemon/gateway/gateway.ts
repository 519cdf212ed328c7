/** Runs the anycast gateway of a system that has one: it feeds the routers' core, and carries out what that decides. */
import type { ForwardingState } from "../../base/model/forwarding.js";
import { same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Config, HostInterfaceConfig } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import type { HostReading } from "../../kernel/linux/router-calls.js";
import type { SyncRecord } from "../../portal/gateway/codec.js";
import type { Duty } from "../../portal/gateway/duty.js";
import { LISTING_INTERVAL } from "../../portal/gateway/peer-reports.js";
import type { HostState } from "../../portal/gateway/readiness.js";
import { BLANK_REPORT, ROUTERS } from "../../portal/gateway/report.js";
import { type Outcome, Routers } from "../../portal/gateway/routers.js";
import { gatewaysView, type GatewaysView } from "../../portal/gateway/view.js";
import type { System } from "../../system/system.js";
import { monotonicNow } from "../clock.js";
import { hostState } from "./host-keeper.js";
import { type AnycastLink, HostSync } from "./host-sync.js";
import { SharedWriter } from "./shared-writer.js";

export interface GatewayOptions {
  dataPlane: DataPlane;
  system: System;
  /** Has the system take a step, in which it sends what was published. */
  wake: () => void;
  /** Sends one host-sync message to every peer. */
  send: (records: SyncRecord[]) => void;
  onDecided: () => void;
  /** A failure is reported, and ends nothing. */
  onError: (error: unknown) => void;
}

export function anycastHosts(config: Config): (HostInterfaceConfig & { name: string; anycastMac: Mac })[] {
  return Object.entries(config["host-interfaces"]).flatMap(([name, host]) =>
    host["anycast-mac"] === undefined ? [] : { ...host, name, anycastMac: host["anycast-mac"] },
  );
}

function isCutOff({ portal, ports }: ForwardingState): boolean {
  if (portal === null || portal.peers.length > 0) return false;
  const lags = ports.flatMap((port) => (port.kind === "lag" && port.id !== null ? port : []));
  return lags.length > 0 && !lags.some(({ members }) => members.some(({ collecting }) => collecting));
}

export class Gateway {
  private readonly routers: Routers;
  private readonly shared: SharedWriter;
  private readonly sync: HostSync;
  private readonly ticker: NodeJS.Timeout;
  private alarm: NodeJS.Timeout | undefined;
  private pending: NodeJS.Immediate | undefined;
  /** What the last decision depended on in the system. */
  private inputs: unknown[] = [];
  private peers: Mac[] = [];
  private hosts: { config: Config; states: HostState[]; links: AnycastLink[] } | null = null;
  private outcome: Outcome | null = null;
  private duties: Map<string, Duty> | null = null;

  /** `running`: the system has been routing already, under this daemon or an earlier one. */
  constructor(
    private readonly options: GatewayOptions,
    running: boolean,
  ) {
    const { dataPlane, send, onError } = options;
    this.shared = new SharedWriter(dataPlane);
    const memory = running ? (dataPlane.gateways.recall() ?? { restoredAt: null, term: 0 }) : null;
    this.routers = new Routers({ memory, shared: this.shared.addresses }, monotonicNow());
    this.sync = new HostSync({ send, onError });
    this.ticker = setInterval(() => this.guard(() => this.tick()), LISTING_INTERVAL);
  }

  setHosts(config: Config, readings: ReadonlyMap<string, HostReading>): void {
    const hosts = anycastHosts(config);
    const states = hosts.map((host) => hostState(host.name, host, readings.get(host.name)));
    const links = hosts.flatMap(({ name, vlan }) => {
      const reading = readings.get(name);
      if (reading?.link.carrier !== true) return [];
      const addresses = reading.addresses.map(({ address }) => address);
      return { name, vlan, ifindex: reading.link.ifindex, mac: reading.link.mac, addresses };
    });
    if (config === this.hosts?.config && same([states, links], [this.hosts.states, this.hosts.links])) return;
    this.hosts = { config, states, links };
    this.decide();
    this.sync.setLinks(links);
  }

  /** Called after every step. The work waits a turn: the system may be in the middle of a failover. */
  follow(forwarding: ForwardingState): void {
    const { board, drained, isolated } = this.options.system;
    const inputs = [forwarding.system, forwarding.portal, isCutOff(forwarding), drained, isolated];
    const all = [...inputs, board?.documents(ROUTERS)];
    if (all.some((input, index) => input !== this.inputs[index])) this.decideSoon();
    this.inputs = all;
  }

  receive(peer: Mac, records: readonly SyncRecord[]): void {
    const now = monotonicNow();
    this.followPeers(now);
    const news = records.filter(
      (each) => each.kind === "address" && this.routers.peers.hear(peer, each, now),
    );
    this.sync.receive(records.filter(({ kind }) => kind !== "address"));
    if (news.length === 0) return;
    // The peer has only now been given an address: it may know neither ours nor any neighbour.
    this.sync.introduce();
    this.decideSoon();
  }

  view(config: Config): GatewaysView {
    const { portal } = this.options.system.forwarding;
    const settings = { stateful: config.routing.stateful, carryNetwork: portal?.carryNetwork ?? true };
    return gatewaysView(anycastHosts(config), settings, this.outcome, monotonicNow());
  }

  /** The data plane goes on as it is. */
  close(): void {
    clearInterval(this.ticker);
    clearTimeout(this.alarm);
    clearImmediate(this.pending);
    this.sync.close();
  }

  /** The configuration has no gateway any more. */
  dissolve(): void {
    const { system, dataPlane, wake } = this.options;
    this.close();
    this.shared.write(new Map(), this.hosts?.links ?? []);
    this.writeDuties(new Map(), []);
    dataPlane.gateways.remember(null);
    system.board?.publish(ROUTERS, BLANK_REPORT);
    wake();
  }

  private guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.options.onError(error);
    }
  }

  private tick(): void {
    this.decide();
    this.sync.tick();
  }

  private decideSoon(): void {
    this.pending ??= setImmediate(() => this.guard(() => this.decide()));
  }

  private followPeers(now: number): void {
    const peers = this.options.system.forwarding.portal?.peers.map(({ system }) => system) ?? [];
    if (same(peers, this.peers)) return;
    this.peers = peers;
    this.routers.peers.setPeers(peers, now);
    this.sync.introduce();
  }

  private decide(): void {
    clearImmediate(this.pending);
    this.pending = undefined;
    if (this.hosts === null) return;
    const { system, dataPlane, wake, onDecided } = this.options;
    const { config, states, links } = this.hosts;
    const now = monotonicNow();
    const published = this.routers.report;
    this.followPeers(now);
    const outcome = this.routers.update(
      {
        system: system.forwarding.system,
        hosts: states,
        stateful: config.routing.stateful,
        restoreDelay: config.routing["restore-delay"] * 1000,
        drained: system.drained,
        uplinksDown: system.isolated,
        cutOff: isCutOff(system.forwarding),
        carryNetwork: system.forwarding.portal?.carryNetwork ?? true,
      },
      system.board,
      now,
    );
    dataPlane.gateways.remember(this.routers.memory);
    if (this.routers.report !== published) wake();
    if (outcome === null) return;
    if (!same(outcome.owners, this.outcome?.owners)) dataPlane.gateways.writeOwners(outcome.owners);
    this.outcome = outcome;
    const hosts = anycastHosts(config);
    const duties = hosts.flatMap(({ name, vlan }) => {
      const duty = outcome.vlans.get(vlan)?.duty;
      return duty === undefined ? [] : [[name, duty] as const];
    });
    this.writeDuties(new Map(duties), hosts);
    this.shared.write(outcome.vlans, links);
    this.sync.setMuted([...outcome.vlans].flatMap(([vlan, { duty }]) => (duty.mute ? vlan : [])));
    clearTimeout(this.alarm);
    if (outcome.restoreAt !== null)
      this.alarm = setTimeout(() => this.decideSoon(), Math.ceil(outcome.restoreAt - now));
    onDecided();
  }

  private writeDuties(duties: Map<string, Duty>, hosts: ReturnType<typeof anycastHosts>): void {
    if (same(duties, this.duties)) return;
    const { system, dataPlane, wake } = this.options;
    this.duties = duties;
    dataPlane.gateways.write(duties);
    // A system that is no router sends the gateway's frames by its FDB, and must find one that routes.
    const handedOver = hosts.filter(({ name }) => duties.get(name)?.deputy);
    system.fdb.giveWay(handedOver.map(({ anycastMac, vlan }) => ({ mac: anycastMac, vlan })));
    wake();
  }
}
