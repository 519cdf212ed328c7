/** A running system: its core and data plane, wired to interfaces, sockets and the state file. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { decodeEthernet, EtherType, etherTypeOf } from "../base/wire/ethernet.js";
import { peerKindOf } from "../base/wire/peer-link.js";
import { peerLinkInterfaces, sharedInterfaces, switchedInterfaces } from "../config/interfaces.js";
import { lldpInterfaces } from "../config/lldp.js";
import type { Config } from "../config/schema.js";
import type { DataPlane } from "../kernel/dataplane/types.js";
import { messageOf } from "../kernel/linux/errors.js";
import { callsEnded, startKernelThread } from "../kernel/linux/jobs.js";
import type { Link } from "../kernel/linux/links.js";
import { longestStall } from "../kernel/linux/stalls.js";
import type { System } from "../system/system.js";
import { ControlFrames, type Role } from "./control-frames.js";
import { darkenForGood, DarkMembers, staticMembers } from "./dark-members.js";
import { DcbApplier } from "./dcb.js";
import { Engine } from "./engine.js";
import { EvpnService } from "./evpn/service.js";
import { RunFile } from "./folders.js";
import { AnycastService } from "./gateway/anycast.js";
import type { Journal } from "./journal.js";
import { KeepaliveSocket } from "./keepalive-socket.js";
import { LinkMonitor } from "./link-monitor.js";
import { Nics } from "./nics.js";
import { Prober } from "./prober.js";
import { Generation } from "./restart/generation.js";
import { StateFile } from "./restart/state-file.js";
import { StateKeeper } from "./restart/state-keeper.js";
import { destroyDataPlane, type Takeover, takeOver } from "./restart/takeover.js";
import { Sentry } from "./sentry.js";
import { SflowService } from "./sflow.js";

export interface Folders {
  runDir: string;
  pinDir: string;
}

/** Every interface that the configuration names. */
export function namedInterfaces(config: Config): string[] {
  const hosts = Object.keys(config["host-interfaces"]);
  return [
    ...new Set([
      ...switchedInterfaces(config),
      ...lldpInterfaces(config),
      ...config.lldp.interfaces,
      ...(config.evpn?.uplinks ?? []),
      ...hosts,
      ...Object.keys(config.interfaces),
    ]),
  ];
}

function socketRoles(config: Config): Map<string, Role> {
  const peerLinks = peerLinkInterfaces(config);
  const roles = new Map<string, Role>(lldpInterfaces(config).map((name) => [name, "unswitched"]));
  for (const name of switchedInterfaces(config))
    roles.set(name, peerLinks.includes(name) ? "peer-link" : "port");
  return roles;
}

export class Machine {
  readonly system: System;
  readonly dataPlane: DataPlane;
  readonly adopted: boolean;
  readonly engine: Engine;
  readonly links: LinkMonitor;
  readonly frames: ControlFrames;
  readonly keeper: StateKeeper;
  readonly dark: DarkMembers;
  readonly nics: Nics;
  readonly evpn: EvpnService;
  readonly anycast: AnycastService;
  private readonly sentry: Sentry;
  private readonly sflow: SflowService;
  private readonly generation: Generation;
  private readonly prober: Prober;
  private readonly keepalive: KeepaliveSocket;
  private readonly dcb: DcbApplier;
  private storedRevision = -1;

  /** If it throws, a data plane that was adopted runs on, and any other is gone. */
  static start(config: Config, folders: Folders, journal: Journal): Machine {
    let machine: Machine | undefined;
    startKernelThread();
    const takeover = takeOver(
      config,
      folders.runDir,
      {
        pinDir: folders.pinDir,
        onSightings: (entries) => machine?.engine.post({ kind: "sightings", entries }),
        onTaps: (taps) => machine?.engine.post({ kind: "taps", taps }),
        onStray: (stray) => machine?.frames.hearStray(stray.interface, stray.header),
        onNotice: journal.notify,
      },
      journal,
    );
    try {
      machine = new Machine(config, folders, takeover, journal);
      machine.begin();
      return machine;
    } catch (error) {
      machine?.closeShell();
      if (takeover.restored !== null) takeover.dataPlane.close();
      else destroyDataPlane(takeover.dataPlane, folders.pinDir);
      throw error;
    }
  }

  private constructor(
    public config: Config,
    readonly folders: Folders,
    { system, dataPlane, defaultMac, restored }: Takeover,
    journal: Journal,
  ) {
    this.system = system;
    this.dataPlane = dataPlane;
    this.adopted = restored !== null;
    this.generation = new Generation(folders.pinDir, restored?.generation);
    this.keeper = new StateKeeper(
      new StateFile(folders.runDir),
      this.generation,
      () => ({ "default-mac": defaultMac, links: this.links.records(), system: system.snapshot() }),
      journal,
    );
    const engine = (this.engine = new Engine(
      system,
      dataPlane,
      {
        remember: () => this.remember(),
        send: (name, frame) => this.send(name, frame),
        sendKeepalive: (to, payload) => this.keepalive.send(to, payload),
        discardInput: () => this.frames.discardWaiting(),
        afterStep: (effects) => {
          this.afterStep();
          this.evpn.afterStep(effects);
        },
      },
      journal,
    ));
    this.frames = new ControlFrames(
      (name, frame) => this.receive(name, frame),
      (error) => journal.error("daemon", `cannot listen for LLDP: ${messageOf(error)}`),
    );
    this.prober = new Prober((event) => engine.post(event), dataPlane);
    this.keepalive = new KeepaliveSocket(
      (from, payload, roundTrip) => engine.post({ kind: "keepalive", from, payload, roundTrip }),
      journal,
    );
    this.sentry = new Sentry(folders.pinDir, journal);
    this.sflow = new SflowService(
      {
        pinDir: folders.pinDir,
        dataPlane,
        links: () => this.links.usable,
        status: (name) => this.links.status(name),
      },
      journal,
    );
    this.dark = new DarkMembers(
      {
        status: (name) => this.links.status(name),
        tell: (name, status) => engine.post({ kind: "link", interface: name, status }),
      },
      journal,
    );
    this.nics = new Nics(() => this.links.follow(), journal);
    this.evpn = new EvpnService(folders.runDir, {
      system,
      journal,
      post: (event) => engine.post(event),
      status: (name) => this.links.status(name),
      guard: (ifindex) => this.sentry.guardTunnelAddress(ifindex),
    });
    this.dcb = new DcbApplier(journal.notify);
    this.anycast = new AnycastService({
      dataPlane,
      system,
      wake: () => engine.post({ kind: "tick" }),
      send: (name, frame) => this.frames.send(name, frame),
      onNotice: journal.notify,
    });
    this.links = new LinkMonitor(
      {
        attach: () => dataPlane.syncingInterfaces(this.config),
        onRead: (name, link) => {
          this.dark.onRead(name, link);
          this.nics.onRead(name, link);
        },
        onUsable: (links) => this.openSockets(links),
        onStatus: (name, status) => this.dark.onStatus(name, status),
      },
      journal,
      restored?.links,
    );
  }

  /** The system goes first, so that it can take leave on the interfaces that it gives up. Follow it with `attach`. */
  reconfigure(config: Config): void {
    this.config = config;
    this.engine.reconfigure(config);
    this.followConfig();
    this.openSockets(this.links.usable);
  }

  /** Resolves when the data plane has the configured interfaces, and the system knows. The protocols run meanwhile. */
  async attach(): Promise<void> {
    await this.evpn.configure(this.config);
    await this.links.follow();
    this.engine.step();
    await this.anycast.settled();
  }

  /** Leaves the data plane forwarding, and all that the next daemon needs to adopt it. */
  close(): void {
    this.engine.step({ kind: "handover" });
    this.keeper.flush();
    this.engine.renewLease();
    this.closeShell();
    this.dataPlane.close();
  }

  async destroy(): Promise<void> {
    const dismissed = this.sentry.dismiss();
    this.closeShell();
    await Promise.all([dismissed, callsEnded()]);
    darkenForGood(staticMembers(this.config).filter((name) => !this.links.problems.has(name)));
    destroyDataPlane(this.dataPlane, this.folders.pinDir);
  }

  private begin(): void {
    this.links.carrier.restWithout(this.dataPlane.trafficMark("carrier"));
    this.followConfig();
    if (this.adopted) this.links.resume();
    else this.links.start();
    this.evpn.begin(this.config);
    this.engine.post({ kind: "drain", on: existsSync(join(this.folders.runDir, RunFile.drained)) });
    this.engine.start(this.config, this.adopted);
    // Stalls count from here.
    longestStall();
  }

  private followConfig(): void {
    const { config } = this;
    const tracked = Object.values(config.lags).flatMap((lag) => lag.track);
    const members = Object.values(config.lags).flatMap((lag) => lag.members);
    const urgent = new Set([
      ...peerLinkInterfaces(config),
      ...members,
      ...tracked,
      ...(config.evpn?.uplinks ?? []),
    ]);
    const named = namedInterfaces(config);
    this.links.watch(
      named,
      named.filter((name) => urgent.has(name)),
    );
    this.sflow.configure(config);
    this.keepalive.configure(config.portal?.keepalive);
  }

  private openSockets(links: ReadonlyMap<string, Link>): void {
    const shared = sharedInterfaces(this.config);
    this.frames.sync(socketRoles(this.config), links, shared);
    this.prober.sync(peerLinkInterfaces(this.config), links, shared);
    this.sentry.sync(this.config, links);
    this.nics.sync(links);
  }

  private send(name: string, frame: Buffer): void {
    this.frames.send(name, frame);
    this.sentry.sent(name, frame);
  }

  private receive(name: string, frame: Buffer): void {
    const decoded = etherTypeOf(frame) === EtherType.peerLink ? decodeEthernet(frame) : null;
    if (decoded?.ok && peerKindOf(decoded.value) === "host-sync") this.anycast.receive(frame);
    else this.engine.post({ kind: "frame", interface: name, frame });
  }

  private remember(): void {
    const revision = this.system.revision + this.links.revision;
    if (revision !== this.storedRevision) this.keeper.changed();
    this.storedRevision = revision;
  }

  private afterStep(): void {
    const { system } = this;
    this.prober.update(this.config.portal?.probe, system.probes, system.forwarding);
    this.anycast.update(this.config, system.forwarding);
    this.sentry.flush();
    this.dark.update(system.darkMembers);
    this.dcb.sync(system.discovery);
  }

  private closeShell(): void {
    const { engine, keeper, links, frames, prober, keepalive, anycast, dcb, dark, sentry } = this;
    const parts = [engine, keeper, links, frames, prober, keepalive, anycast, dcb, dark, sentry];
    for (const part of [...parts, this.nics, this.evpn, this.sflow, this.generation]) part.close();
  }
}
