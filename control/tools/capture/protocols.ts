/** Explains each protocol's payload through the decoder that the daemon uses. */
import { accept, type Decoded } from "../../base/wire/decoded.js";
import { decodeEthernet, EtherType } from "../../base/wire/ethernet.js";
import { decodePeerHeader, PEER_HEADER, PEER_KINDS, type PeerHeader } from "../../base/wire/peer-link.js";
import { decodeUdpEnvelope, type UdpEnvelope } from "../../base/wire/udp-envelope.js";
import { describeChannelFrame } from "../../portal/channel/describe.js";
import { decodeWitnessPdu, isWitnessPdu, type WitnessPdu } from "../../portal/liveness/witness-codec.js";
import { algorithmName } from "../../protocols/conversations/algorithm.js";
import { describeDrcpdu } from "../../protocols/drcp/describe.js";
import { decodeDrcpdu } from "../../protocols/drcp/pdu.js";
import { type Lacpdu, type PortInfo, stateNames } from "../../protocols/lacp/pdu.js";
import { decodeSlowPdu, type SlowPdu } from "../../protocols/lacp/slow-protocols.js";
import { decodeLldpdu } from "../../protocols/lldp/decode.js";
import type { Lldpdu } from "../../protocols/lldp/lldpdu.js";
import { describeMslacp } from "../../protocols/mslacp/describe.js";
import type { Meaning } from "./fields.js";

export interface Protocol {
  /** For a frame that does not decode. */
  name: string;
  explain(payload: Buffer): Decoded<Meaning>;
}

function protocol<T>(
  name: string,
  decode: (payload: Buffer) => Decoded<T>,
  meaning: (value: T, payload: Buffer) => Omit<Meaning, "protocol"> & Partial<Meaning>,
): Protocol {
  return {
    name,
    explain(payload) {
      const decoded = decode(payload);
      return decoded.ok ? accept({ protocol: name, ...meaning(decoded.value, payload) }) : decoded;
    },
  };
}

function lacp({ version, actor, partner, collectorMaxDelay, conversations }: Lacpdu): Meaning {
  const end = (info: PortInfo): object => ({ ...info, state: stateNames(info.state) });
  const name = ({ system, portNumber, key }: PortInfo): string =>
    `${system.mac} port ${portNumber} key ${key}`;
  return {
    protocol: "lacp",
    summary: `actor ${name(actor)}, partner ${name(partner)}`,
    fields: {
      version,
      actor: end(actor),
      partner: end(partner),
      collectorMaxDelay,
      ...(conversations && {
        conversations: { ...conversations, algorithm: algorithmName(conversations.algorithm) },
      }),
    },
  };
}

function slow(pdu: SlowPdu): Meaning {
  if (pdu.kind === "lacp") return lacp(pdu.pdu);
  if (pdu.kind === "unknown") {
    return {
      protocol: "slow",
      summary: `subtype ${pdu.subtype}, neither LACP nor Marker`,
      fields: { subtype: pdu.subtype },
    };
  }
  return {
    protocol: "marker",
    summary: `${pdu.pdu.response ? "response" : "request"} ${pdu.pdu.transaction}`,
    fields: pdu.pdu,
  };
}

function witness(pdu: WitnessPdu): Meaning {
  const fields = pdu.kind === "account" ? pdu : { ...pdu, keepalive: pdu.keepalive.toString("hex") };
  const detail = pdu.kind === "account" ? `${pdu.activeLinks} active links` : `from ${pdu.from}`;
  return { protocol: "witness", summary: `${pdu.kind} for ${pdu.to}, ${detail}`, fields };
}

function lldp(pdu: Lldpdu): Omit<Meaning, "protocol"> {
  const sender = `${pdu["system-name"] ?? pdu["chassis-id"]} port ${pdu["port-id"]}`;
  return { summary: pdu.ttl === 0 ? `${sender} shuts down` : sender, fields: pdu };
}

function mslacp(fields: Record<string, unknown>): Omit<Meaning, "protocol"> {
  return { summary: String(fields.type), fields };
}

function peerLink(header: PeerHeader, payload: Buffer): Omit<Meaning, "protocol"> {
  if (header.kind === "channel") {
    const { summary, channel } = describeChannelFrame(payload);
    return { summary: `channel: ${summary}`, fields: { header, channel } };
  }
  if (PEER_KINDS.indexOf(header.kind) >= PEER_KINDS.indexOf("probe"))
    return { summary: header.kind, fields: { header } };
  const inner = decodeEthernet(payload.subarray(PEER_HEADER));
  if (!inner.ok)
    return { summary: `${header.kind}, carrying a ${inner.reason}`, fields: { header, carried: null } };
  const { source, destination, vlan, etherType } = inner.value;
  return {
    summary: `${header.kind} in VLAN ${header.vlan}, carrying ${source} > ${destination}`,
    fields: {
      header,
      carried: { source, destination, vlan, etherType: `0x${etherType.toString(16).padStart(4, "0")}` },
    },
  };
}

const SLOW = protocol("slow", decodeSlowPdu, slow);
const WITNESS = protocol("witness", decodeWitnessPdu, witness);
const ETHERNET_ENVELOPE = protocol("peer-link", decodePeerHeader, peerLink);

const PROTOCOLS: ReadonlyMap<number, Protocol> = new Map([
  [
    EtherType.slow,
    { name: "slow", explain: (payload) => (isWitnessPdu(payload) ? WITNESS : SLOW).explain(payload) },
  ],
  [EtherType.lldp, protocol("lldp", decodeLldpdu, lldp)],
  [EtherType.drcp, protocol("drcp", decodeDrcpdu, describeDrcpdu)],
  [EtherType.mslacp, protocol("mslacp", describeMslacp, mslacp)],
  [EtherType.peerLink, ETHERNET_ENVELOPE],
]);

function inUdpEnvelope({ payload, ...udp }: UdpEnvelope): Protocol {
  return {
    name: ETHERNET_ENVELOPE.name,
    explain() {
      const decoded = ETHERNET_ENVELOPE.explain(payload);
      if (!decoded.ok) return decoded;
      const { protocol: name, summary, fields } = decoded.value;
      return accept({ protocol: name, summary: `${summary}, over UDP`, fields: { udp, ...fields } });
    },
  };
}

/** Undefined for traffic that is none of xlag's. */
export function protocolOf(etherType: number, payload: Buffer): Protocol | undefined {
  const envelope = etherType === EtherType.ipv4 ? decodeUdpEnvelope(payload) : null;
  return envelope === null ? PROTOCOLS.get(etherType) : inUdpEnvelope(envelope);
}
