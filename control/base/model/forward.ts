/**
 * The data plane's rules for one data frame, as a pure function. The simulator forwards with it, and a test
 * holds the BPF programs to it. It leaves out control frames, frame sizes, routing, anycast gateways, rate limits
 * and loop probes.
 */
import { isGroupMac, type Mac, ZERO_MAC } from "../wire/mac.js";
import { FLOOD_WINDOW, HOP_LIMIT, type PeerHeader, type PeerKind } from "../wire/peer-link.js";
import type { Address, FdbEntry } from "./fdb.js";
import { floodPlan } from "./flood-plan.js";
import { conversationId, type Flow } from "./flow.js";
import {
  choiceFor,
  type Classifier,
  type ForwardingState,
  isPeerLink,
  type LagPort,
  peerPortName,
  type Port,
} from "./forwarding.js";
import {
  BPDU_ADDRESS,
  carriedVlans,
  configuredVlans,
  firstVlan,
  guardOf,
  hasVlan,
  isBlocked,
  LOOP_PROBE_ADDRESS,
  PVST_ADDRESS,
} from "./guards.js";

export interface Envelope extends PeerHeader {
  source: Mac;
  destination: Mac;
  /** With an untagged BPDU: the VLANs of the port on which it entered the portal. */
  bpduVlans?: readonly number[];
}

export interface DataFrame {
  flow: Flow;
  /** The VID of its switched tag. */
  tag: number | null;
  /** Present on a peer link. */
  envelope?: Envelope;
}

export interface Transmission {
  /** A member, a single port or a host interface. */
  interface: string;
  frame: DataFrame;
}

export type DropReason =
  | "port-closed"
  | "bad-source"
  | "vlan"
  | "port-blocked"
  | "bpdu-guard"
  | "lease-expired"
  | "wrong-conversation"
  | "no-gateway"
  | "wrong-gateway"
  | "no-link"
  | "same-port"
  | "not-encapsulated"
  | "unknown-peer"
  | "unknown-lag"
  | "no-relay"
  | "nowhere-to-flood";

export interface Switch {
  state: ForwardingState;
  lookup: (address: Address) => FdbEntry | undefined;
  leaseHolds: boolean;
}

export interface Outcome {
  sent: Transmission[];
  dropped: DropReason | null;
  /** The frame's source and its port: a hit if the FDB agrees, else a sighting unless the entry is static. */
  seen: FdbEntry | null;
}

type Step = Transmission[] | DropReason;

export function forward(system: Switch, ingress: string, frame: DataFrame): Outcome {
  const journey = new Journey(system, frame);
  const result = journey.arrive(ingress);
  return typeof result === "string"
    ? { sent: [], dropped: result, seen: journey.seen }
    : { sent: result, dropped: null, seen: journey.seen };
}

function nativeVlan(port: Port): number | null {
  return carriedVlans(port).native;
}

function carries(port: Port, vlan: number): boolean {
  return hasVlan(carriedVlans(port), vlan);
}

function whyNotCarried(port: Port): DropReason {
  return isBlocked(port) ? "port-blocked" : "vlan";
}

function passesBpdus(port: Port): boolean {
  return !isBlocked(port) || guardOf(port)?.passesBpdus === true;
}

function lagId(port: Port): number {
  return (port.kind === "lag" ? port.id : null) ?? 0;
}

function receivesOn(port: Port, name: string): boolean {
  if (port.kind === "lag") return port.members.some((member) => member.name === name && member.collecting);
  return port.name === name && (port.kind === "host" || port.open);
}

/** One frame's way through one system. */
class Journey {
  seen: FdbEntry | null = null;
  private vlan = 0;
  /** Only an untagged BPDU has these. It goes wherever one of them does, and stays untagged. */
  private bpduVlans: readonly number[] | undefined;
  /** The id of the multi-chassis LAG on which the frame entered the portal. */
  private origin = 0;
  /** The port by which the frame entered the bridged network, if that happened here. */
  private entry: Port | null = null;
  private readonly state: ForwardingState;

  constructor(
    private readonly system: Switch,
    private readonly frame: DataFrame,
  ) {
    this.state = system.state;
  }

  arrive(name: string): Step {
    const port = this.state.ports.find((candidate) => receivesOn(candidate, name));
    if (port === undefined) return "port-closed";
    return this.isPeerTraffic(port) ? this.fromPeer(port) : this.fromPort(port, name);
  }

  private isPeerTraffic(port: Port): boolean {
    if (port.kind === "host" || !isPeerLink(port)) return false;
    const { envelope, tag, flow } = this.frame;
    if (port.vlans === "peer-link" || envelope !== undefined) return true;
    const outerCVid = this.state.tag !== "s-tag" ? tag : tag === null ? flow.cVid : null;
    return outerCVid === this.state.portal?.syncVlan;
  }

  private fromPort(port: Port, name: string): Step {
    const { source, destination } = this.frame.flow;
    if (guardOf(port)?.bpduGuard && [BPDU_ADDRESS, PVST_ADDRESS].includes(destination)) return "bpdu-guard";
    const vlans = configuredVlans(port);
    const bpduVlan = destination === BPDU_ADDRESS && !this.frame.tag ? firstVlan(vlans) : undefined;
    if (bpduVlan !== undefined) {
      if (!passesBpdus(port)) return "port-blocked";
      this.bpduVlans = [bpduVlan, ...vlans.tagged];
    }
    if (isGroupMac(source) || source === ZERO_MAC) return "bad-source";
    this.vlan = bpduVlan ?? (this.frame.tag || nativeVlan(port)) ?? 0;
    if (!this.bpduVlans && !carries(port, this.vlan)) return whyNotCarried(port);
    this.origin = lagId(port);
    this.entry = port;
    if (this.fenced(port)) return "lease-expired";
    if (port.kind === "lag" && port.discardWrong && !this.bpduVlans) {
      const link = choiceFor(port.links, this.conversation(port, port.classifier));
      if (link === undefined || !("member" in link) || link.member !== name) return "wrong-conversation";
    }
    const gateway = this.gatewayOf(port);
    // Where the systems are separate bridges, this one reaches the source through the network and its gateway.
    if (gateway === this.state.system || this.state.portal?.carryNetwork) this.learn(port.name);
    if (gateway === undefined) return "no-gateway";
    return gateway === this.state.system ? this.bridge() : this.toPeer(gateway, "up");
  }

  private fromPeer(link: Port): Step {
    const { envelope } = this.frame;
    if (envelope === undefined) return "not-encapsulated";
    if (this.via(envelope.source) === undefined) return "unknown-peer";
    this.vlan = envelope.vlan;
    this.bpduVlans = envelope.bpduVlans;
    this.origin = envelope.origin;
    if (envelope.destination !== this.state.system) return this.relay(envelope, link);
    if (envelope.kind === "up") return this.up();
    if (envelope.kind === "down") return this.toNamedLag(envelope.target, (lag) => this.toPort(lag, "down"));
    if (this.state.portal?.style === "gateway") {
      this.learn(this.lag(this.origin)?.name ?? peerPortName(envelope.source));
    }
    if (envelope.kind !== "unicast") return this.flood(envelope);
    if (envelope.target === 0) return this.bridge();
    return this.toNamedLag(envelope.target, (lag) => this.toPort(lag, "gateway"));
  }

  private relay(envelope: Envelope, link: Port): Step {
    const via = this.via(envelope.destination);
    if (this.state.portal?.style !== "gateway" || envelope.hops === 0) return "no-relay";
    if (via === undefined || via === link) return "no-relay";
    return this.onPeerLink(via, { ...envelope, hops: envelope.hops - 1 });
  }

  private up(): Step {
    const lag = this.lag(this.origin);
    if (lag === undefined) return "unknown-lag";
    if (!this.bpduVlans && !carries(lag, this.vlan)) return whyNotCarried(lag);
    if (this.fenced(lag)) return "lease-expired";
    if (this.gatewayOf(lag) !== this.state.system) return "wrong-gateway";
    this.entry = lag;
    this.learn(lag.name);
    return this.bridge();
  }

  private bridge(): Step {
    const mac = this.frame.flow.destination;
    const name = isGroupMac(mac) ? undefined : this.system.lookup({ mac, vlan: this.vlan })?.port;
    const port = this.state.ports.find((candidate) => candidate.name === name);
    const carry = this.state.portal?.carryNetwork === true;
    // The address was learned while this system was the gateway. Now the way there is through the network.
    if (port !== undefined && !carry && this.hasGatewayElsewhere(port)) return this.flood(null);
    if (port !== undefined) return this.toPort(port, carry && this.entry !== null ? "any" : "gateway");
    const peer = this.state.portal?.peers.find(({ system }) => peerPortName(system) === name);
    if (peer === undefined || !carry) return this.flood(null);
    return this.entry === null ? "no-relay" : this.toPeer(peer.system, "unicast");
  }

  /** `envelope` is null when this system decided to flood. */
  private flood(envelope: Envelope | null): Step {
    const plan = floodPlan(this.state);
    const steps: Step[] = [];
    if (envelope?.kind === "flood" || envelope?.kind === "flood-lags") {
      const ownPorts = envelope.kind === "flood" ? plan.ports.filter((port) => lagId(port) === 0) : [];
      steps.push(...ownPorts.map((port) => this.toPort(port, "gateway")));
      for (let bit = 0; bit < FLOOD_WINDOW; bit++) {
        if ((envelope.mask >>> bit) & 1) {
          steps.push(this.toNamedLag(envelope.target + bit, (lag) => this.toPort(lag, "down")));
        }
      }
    } else {
      steps.push(...plan.ports.map((port) => this.toPort(port, "gateway")));
    }
    if (this.entry !== null) {
      steps.push(...plan.copies.map((copy) => this.toPeer(copy.system, copy.kind, copy.target, copy.mask)));
    }
    const sent = steps.flatMap((step) => (typeof step === "string" ? [] : step));
    return sent.length > 0 ? sent : "nowhere-to-flood";
  }

  /**
   * How far the frame may still travel. "any": to the LAG's gateway system. "gateway": through this
   * system's gateway alone. "down": out of a local member. Each hop lowers it, so no frame can circle.
   */
  private toPort(port: Port, reach: "any" | "gateway" | "down"): Step {
    if (port === this.entry || (this.origin !== 0 && lagId(port) === this.origin)) return "same-port";
    if (!this.mayLeaveBy(port)) return whyNotCarried(port);
    if (this.fenced(port)) return "lease-expired";
    const frame = { flow: this.frame.flow, tag: this.vidOn(port) || null };
    // Its inner tag would become the outermost, and the far end would take it for peer-link traffic.
    if (isPeerLink(port) && frame.tag === null && frame.flow.cVid === this.state.portal?.syncVlan)
      return "vlan";
    if (port.kind !== "lag")
      return receivesOn(port, port.name) ? [{ interface: port.name, frame }] : "no-link";
    if (reach !== "down") {
      const gateway = this.gatewayOf(port);
      if (gateway === undefined) return "no-gateway";
      if (gateway !== this.state.system) {
        return reach === "any" ? this.toPeer(gateway, "unicast", lagId(port)) : "wrong-gateway";
      }
    }
    const table = reach === "down" ? port.localLinks : port.links;
    const link = choiceFor(table, this.conversation(port, port.classifier));
    if (link === undefined) return "no-link";
    return "member" in link
      ? [{ interface: link.member, frame }]
      : this.toPeer(link.system, "down", lagId(port));
  }

  private mayLeaveBy(port: Port): boolean {
    if (!this.bpduVlans) return carries(port, this.vlan);
    return passesBpdus(port) && this.bpduVlans.some((vlan) => hasVlan(configuredVlans(port), vlan));
  }

  /** The VID that the frame has on the port's links: 0 if it is untagged there. */
  private vidOn(port: Port): number {
    return this.bpduVlans || this.vlan === nativeVlan(port) ? 0 : this.vlan;
  }

  private toNamedLag(id: number, send: (lag: LagPort) => Step): Step {
    const lag = this.lag(id);
    return lag === undefined ? "unknown-lag" : send(lag);
  }

  private toPeer(destination: Mac, kind: PeerKind, target = 0, mask = 0): Step {
    const via = this.via(destination);
    if (via === undefined) return "no-link";
    const { origin, vlan, bpduVlans } = this;
    const source = this.state.system;
    const envelope = { source, destination, kind, hops: HOP_LIMIT, origin, target, vlan, mask };
    return this.onPeerLink(via, bpduVlans ? { ...envelope, bpduVlans } : envelope);
  }

  private onPeerLink(via: Port, envelope: Envelope): Step {
    const frame = { ...this.frame, envelope };
    if (via.kind !== "lag") return receivesOn(via, via.name) ? [{ interface: via.name, frame }] : "no-link";
    const link = choiceFor(via.links, this.conversation(via, via.classifier));
    return link !== undefined && "member" in link ? [{ interface: link.member, frame }] : "no-link";
  }

  private learn(port: string): void {
    if (this.bpduVlans || this.frame.flow.destination === LOOP_PROBE_ADDRESS) return;
    this.seen = { mac: this.frame.flow.source, vlan: this.vlan, port };
  }

  private fenced(port: Port): boolean {
    return lagId(port) !== 0 && !this.system.leaseHolds;
  }

  private conversation(lag: LagPort, classifier: Classifier): number {
    return conversationId(classifier, this.frame.flow, this.vidOn(lag), this.state.tag);
  }

  private gatewayOf(port: Port): Mac | undefined {
    if (port.kind !== "lag" || port.gateway === null) return this.state.system;
    return choiceFor(port.gateway.systems, this.conversation(port, port.gateway.classifier));
  }

  private hasGatewayElsewhere(port: Port): boolean {
    return (this.gatewayOf(port) ?? this.state.system) !== this.state.system;
  }

  private lag(id: number): LagPort | undefined {
    return this.state.ports.find((port): port is LagPort => port.kind === "lag" && port.id === id);
  }

  private via(system: Mac): Port | undefined {
    const name = this.state.portal?.peers.find((peer) => peer.system === system)?.via;
    return this.state.ports.find((port) => port.name === name);
  }
}
