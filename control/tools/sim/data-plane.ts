/** What the BPF maps hold. It outlives a daemon, but not a machine's crash. */
import { type Address, addressKey, type FdbChange, type FdbEntry } from "../../base/model/fdb.js";
import { type DataFrame, forward, type Outcome } from "../../base/model/forward.js";
import { type ForwardingState, isPeerLink, type Port } from "../../base/model/forwarding.js";
import {
  decodeEthernet,
  encodeEthernet,
  ETHERNET_HEADER,
  type EthernetFrame,
  EtherType,
  NETWORK_CONTROL,
  VLAN_TAG,
} from "../../base/wire/ethernet.js";
import { decodePeerHeader, encodePeerHeader } from "../../base/wire/peer-link.js";
import { decodeUdpEnvelope } from "../../base/wire/udp-envelope.js";
import type { Clock } from "./clock.js";

/** What becomes of a frame that a daemon sent: it is this daemon's, it leaves by an interface, or it is dropped. */
export type Sorting = "daemon" | { interface: string; frame: Buffer } | null;

export function receivingInterfaces(port: Port): string[] {
  if (port.kind === "lag") return port.members.filter((member) => member.collecting).map(({ name }) => name);
  return port.kind === "host" || port.open ? [port.name] : [];
}

export class ModelDataPlane {
  readonly fdb = new Map<string, FdbEntry>();
  /** Infinity while a daemon keeps renewing the lease. */
  leaseEnd = Infinity;
  readonly #hits = new Map<string, Address>();

  constructor(
    private readonly clock: Clock,
    public state: ForwardingState,
  ) {}

  get leaseHolds(): boolean {
    return this.clock.now < this.leaseEnd;
  }

  readonly lookup = (address: Address): FdbEntry | undefined => this.fdb.get(addressKey(address));

  forward(ingress: string, frame: DataFrame): Outcome {
    return forward(this, ingress, frame);
  }

  /** Notes a frame's source as a hit, or returns true if the daemon must hear of it. */
  isNews(seen: FdbEntry): boolean {
    const key = addressKey(seen);
    const known = this.fdb.get(key);
    if (known?.port === seen.port) this.#hits.set(key, known);
    return known?.port !== seen.port && known?.static !== true;
  }

  /** An envelope for another system is relayed as data is, with no daemon involved. */
  sort(ingress: string, bytes: Buffer): Sorting {
    const decoded = decodeEthernet(bytes);
    if (decoded.ok && decoded.value.etherType === EtherType.ipv4)
      return this.#answerTrial(ingress, decoded.value);
    if (!decoded.ok || decoded.value.etherType !== EtherType.peerLink) return "daemon";
    const { source, destination, vlan, payload } = decoded.value;
    const header = decodePeerHeader(payload);
    if (!header.ok || vlan !== this.state.portal?.syncVlan) return null;
    if (destination === this.state.system) return "daemon";
    const envelope = { ...header.value, source, destination };
    const [out] = forward(this, ingress, { flow: { source, destination }, tag: null, envelope }).sent;
    if (out?.frame.envelope?.destination !== destination) return null;
    const frame = Buffer.from(bytes);
    encodePeerHeader(out.frame.envelope).copy(frame, ETHERNET_HEADER + (vlan === null ? 0 : VLAN_TAG));
    return { interface: out.interface, frame };
  }

  #answerTrial(ingress: string, { source, destination, vlan, payload }: EthernetFrame): Sorting {
    const header = decodePeerHeader(decodeUdpEnvelope(payload)?.payload ?? Buffer.alloc(0));
    const { system, portal } = this.state;
    if (!header.ok || header.value.kind !== "trial" || !this.leaseHolds) return null;
    if (destination !== system || vlan !== portal?.syncVlan || this.peerLinkOf(ingress) === undefined)
      return null;
    const echo = Buffer.concat([encodePeerHeader({ ...header.value, kind: "trial-echo" })], payload.length);
    const frame = { source: system, destination: source, vlan, etherType: EtherType.peerLink, payload: echo };
    return { interface: ingress, frame: encodeEthernet(frame, NETWORK_CONTROL) };
  }

  writeFdb(changes: readonly FdbChange[]): void {
    for (const change of changes) {
      if (change.port === null) this.fdb.delete(addressKey(change));
      else this.fdb.set(addressKey(change), change);
    }
  }

  sweepHits(): Address[] {
    const addresses = [...this.#hits.values()];
    this.#hits.clear();
    return addresses;
  }

  /** The port for which an interface takes frames now. */
  portOf(name: string): Port | undefined {
    return this.state.ports.find((port) => receivingInterfaces(port).includes(name));
  }

  peerLinkOf(name: string): string | undefined {
    const port = this.portOf(name);
    return port !== undefined && isPeerLink(port) ? port.name : undefined;
  }

  /** The interfaces of a peer link (or of all) on which frames pass now. */
  peerInterfaces(link?: string): string[] {
    const ports = this.state.ports.filter((port) => isPeerLink(port) && port.name === (link ?? port.name));
    return ports.flatMap(receivingInterfaces);
  }
}
