/** Asks the other systems' data planes whether they are alive. */
import { isDeepStrictEqual } from "node:util";
import type { Event, ProbeTarget } from "../base/model/events.js";
import type { ForwardingState } from "../base/model/forwarding.js";
import { encodeEthernet, ETHERNET_HEADER, EtherType } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { encodePeerHeader, PEER_HEADER, type PeerKind } from "../base/wire/peer-link.js";
import type { PortalConfig } from "../config/schema.js";
import type { DataPlane } from "../kernel/dataplane/types.js";
import { unless } from "../kernel/linux/errors.js";
import type { Link } from "../kernel/linux/links.js";
import { CONTROL_PRIORITY, PacketSocket } from "../kernel/linux/packet-socket.js";
import { type Ping, Pinger } from "../kernel/linux/pinger.js";
import { echoFilter, refilter } from "./frame-filters.js";
import { type Path, PathMtus } from "./path-mtus.js";

type Settings = PortalConfig["probe"];

/** In the `target` field, as `enum probe_flag` in bpf/base/envelope.h has them. */
const Flags = { probe: 0x1, refusal: 0x6 } as const;

function frameTo(
  destination: Mac,
  state: ForwardingState,
  kind: PeerKind,
  flags: number,
  size = PEER_HEADER,
): Buffer {
  const header = encodePeerHeader({ kind, hops: 0, origin: 0, target: flags, vlan: 0, mask: 0 });
  const frame = { destination, source: state.system, vlan: state.portal?.syncVlan ?? null };
  const payload = Buffer.concat([header], size);
  return encodeEthernet({ ...frame, etherType: EtherType.peerLink, payload }, CONTROL_PRIORITY);
}

function keyOf({ link, system }: ProbeTarget): string {
  return `${system} ${link}`;
}

/** The interface of that name, or the distributing members of the LAG. */
function interfacesOf(state: ForwardingState, link: string): string[] {
  const port = state.ports.find(({ name }) => name === link);
  if (port?.kind !== "lag") return [link];
  return port.localLinks.choices.flatMap((egress) => ("member" in egress ? [egress.member] : []));
}

export class Prober {
  /** Echoes have sockets of their own, where no burst of FDB entries can delay them. */
  private readonly sockets = new Map<string, PacketSocket>();
  private running: { settings: Settings; pinger: Pinger<ProbeTarget> } | null = null;
  private wanted: { settings?: Settings; targets: readonly ProbeTarget[]; state: ForwardingState } | null =
    null;

  private links: ReadonlyMap<string, Link> = new Map();
  private readonly mtus: PathMtus;

  constructor(
    private readonly post: (event: Event) => void,
    private readonly dataPlane?: Pick<DataPlane, "heardMark" | "trafficMark">,
  ) {
    this.mtus = new PathMtus((paths) => post({ kind: "path-mtus", paths }));
  }

  /** Keeps a socket on each of the `names` that is among the `links`. */
  sync(
    names: readonly string[],
    links: ReadonlyMap<string, Link>,
    shared?: ReadonlyMap<string, number>,
  ): void {
    this.links = links;
    const outdated = [...this.sockets].filter(
      ([name, { ifindex }]) => !names.includes(name) || ifindex !== links.get(name)?.ifindex,
    );
    for (const [name] of outdated) this.sockets.delete(name);
    this.aim();
    for (const [, socket] of outdated) socket.close();
    for (const [name, socket] of this.sockets) refilter(socket, echoFilter(shared?.get(name)));
    for (const name of names.filter((each) => links.has(each) && !this.sockets.has(each))) {
      const options = { interface: name, filter: echoFilter(shared?.get(name)), priority: CONTROL_PRIORITY };
      unless(["ENODEV"], () => this.sockets.set(name, new PacketSocket(options)));
    }
    this.aim();
  }

  /** Costs nothing while its arguments keep their identity. */
  update(settings: Settings | undefined, targets: readonly ProbeTarget[], state: ForwardingState): void {
    const { wanted } = this;
    if (wanted?.state === state && wanted.targets === targets && wanted.settings === settings) return;
    this.wanted = { settings, targets, state };
    this.aim();
  }

  close(): void {
    this.wanted = null;
    this.sync([], new Map());
    this.mtus.close();
  }

  private aim(): void {
    const { wanted } = this;
    const settings = wanted?.targets.length ? wanted.settings : undefined;
    if (!isDeepStrictEqual(settings, this.running?.settings)) this.restart(settings);
    this.running?.pinger.update(wanted?.targets.map((target) => this.pingFor(target, wanted.state)) ?? []);
    this.mtus.update(wanted?.targets.flatMap((target) => this.pathsTo(target, wanted.state)) ?? []);
  }

  private restart(settings: Settings | undefined): void {
    this.running?.pinger.close();
    this.running = null;
    if (settings === undefined) return;
    const traffic = this.dataPlane?.trafficMark("probes") ?? null;
    const pinger = new Pinger<ProbeTarget>(
      settings.interval * 1000,
      settings.misses,
      traffic,
      (target, alive) => this.post({ kind: "liveness", ...target, alive }),
    );
    this.running = { settings, pinger };
  }

  private pathsTo(target: ProbeTarget, state: ForwardingState): Path[] {
    return interfacesOf(state, target.link).flatMap((name) => {
      const [socket, link] = [this.sockets.get(name), this.links.get(name)];
      if (socket === undefined || link === undefined) return [];
      const send = (size: number): void =>
        void socket.send(frameTo(target.system, state, "probe", Flags.probe, size));
      const takeEchoed = (): number =>
        Math.max(0, (this.running?.pinger.takeLongestEcho(keyOf(target), socket) ?? 0) - ETHERNET_HEADER);
      return [{ link: target.link, system: target.system, interface: name, mtu: link.mtu, send, takeEchoed }];
    });
  }

  private pingFor(target: ProbeTarget, state: ForwardingState): Ping<ProbeTarget> {
    const { link, system, shunned = false } = target;
    // The data plane marks the frames of peers only.
    const isPeer = state.portal?.peers.some((peer) => peer.system === system) === true;
    return {
      key: keyOf(target),
      subject: { link, system },
      probe: frameTo(system, state, "probe", Flags.probe),
      refusal: frameTo(system, state, "echo", Flags.refusal),
      shunned,
      heard: isPeer ? (this.dataPlane?.heardMark(link, system) ?? null) : null,
      sockets: interfacesOf(state, link).flatMap((name) => this.sockets.get(name) ?? []),
    };
  }
}
