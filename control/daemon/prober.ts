/** Asks the other systems' data planes whether they are alive. */
import { isDeepStrictEqual } from "node:util";
import type { Event, ProbeTarget } from "../base/model/events.js";
import type { ForwardingState } from "../base/model/forwarding.js";
import { encodeEthernet, EtherType } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { encodePeerHeader } from "../base/wire/peer-link.js";
import type { PortalConfig } from "../config/schema.js";
import { unless } from "../kernel/linux/errors.js";
import type { Link } from "../kernel/linux/links.js";
import { CONTROL_PRIORITY, PacketSocket } from "../kernel/linux/packet-socket.js";
import { type Ping, Pinger } from "../kernel/linux/pinger.js";
import { ECHO_FILTER } from "./frame-filters.js";

type Settings = PortalConfig["probe"];

const PROBE = encodePeerHeader({ kind: "probe", hops: 0, origin: 0, target: 0, vlan: 0, mask: 0 });

function probeFrame({ system: source, portal }: ForwardingState, destination: Mac): Buffer {
  const frame = { destination, source, vlan: portal?.syncVlan ?? null, etherType: EtherType.peerLink };
  return encodeEthernet({ ...frame, payload: PROBE }, CONTROL_PRIORITY);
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

  constructor(private readonly post: (event: Event) => void) {}

  /** Keeps a socket on each of the `names` that is among the `links`. */
  sync(names: readonly string[], links: ReadonlyMap<string, Link>): void {
    const outdated = [...this.sockets].filter(
      ([name, { ifindex }]) => !names.includes(name) || ifindex !== links.get(name)?.ifindex,
    );
    for (const [name] of outdated) this.sockets.delete(name);
    this.aim();
    for (const [, socket] of outdated) socket.close();
    for (const name of names.filter((each) => links.has(each) && !this.sockets.has(each))) {
      const options = { interface: name, filter: ECHO_FILTER, priority: CONTROL_PRIORITY };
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
  }

  private aim(): void {
    const { wanted } = this;
    const settings = wanted?.targets.length ? wanted.settings : undefined;
    if (!isDeepStrictEqual(settings, this.running?.settings)) this.restart(settings);
    this.running?.pinger.update(wanted?.targets.map((target) => this.pingFor(target, wanted.state)) ?? []);
  }

  private restart(settings: Settings | undefined): void {
    this.running?.pinger.close();
    this.running = null;
    if (settings === undefined) return;
    const pinger = new Pinger<ProbeTarget>(settings.interval * 1000, settings.misses, (target, alive) =>
      this.post({ kind: "liveness", ...target, alive }),
    );
    this.running = { settings, pinger };
  }

  private pingFor({ link, system }: ProbeTarget, state: ForwardingState): Ping<ProbeTarget> {
    return {
      key: `${system} ${link}`,
      subject: { link, system },
      frame: probeFrame(state, system),
      sockets: interfacesOf(state, link).flatMap((name) => this.sockets.get(name) ?? []),
    };
  }
}
