/**
 * The second form of a peer link's envelope: IPv4 and UDP headers in front of the peer-link header. They are there for
 * NICs and switches, which spread only IP over queues and links. Frames still go by their MACs, so the addresses are
 * nobody's: both are in the parts of 169.254/16 that no host may choose. bpf/switching/udp_envelope.h writes the same.
 */
import { internetChecksum } from "./checksum.js";
import { Writer } from "./octets.js";

export const UDP_HEADERS = 28;
export const ENVELOPE_PORT = 34998;

const IP_HEADER = 20;
const IPV4_WITHOUT_OPTIONS = 0x45;
const DONT_FRAGMENT = 0x4000;
const TTL = 64;
const UDP = 17;
/** 169.254.0.0, and 169.254.255.1. */
const Address = { sources: 0xa9fe0000, destination: 0xa9feff01 } as const;
const DYNAMIC_PORTS = 0xc000;

export interface UdpEnvelope {
  sourceAddress: string;
  sourcePort: number;
  dscp: number;
  /** From the peer-link header on. */
  payload: Buffer;
}

/** The flow's hash goes into the source port, and also into the source address for NICs that hash no UDP ports. */
export function encodeUdpEnvelope(payload: Buffer, hash: number, dscp: number): Buffer {
  const length = UDP_HEADERS + payload.length;
  const headers = new Writer()
    .uint(1, IPV4_WITHOUT_OPTIONS)
    .uint(1, dscp << 2)
    .uint(2, length)
    .uint(4, DONT_FRAGMENT)
    .uint(1, TTL)
    .uint(1, UDP)
    .uint(2, 0)
    .uint(4, Address.sources + (hash >>> 24))
    .uint(4, Address.destination)
    .uint(2, (hash & 0xffff) | DYNAMIC_PORTS)
    .uint(2, ENVELOPE_PORT)
    .uint(2, length - IP_HEADER)
    .uint(2, 0)
    .finish();
  headers.writeUInt16BE(internetChecksum(headers.subarray(0, IP_HEADER)), 10);
  return Buffer.concat([headers, payload]);
}

/** Null for an IPv4 packet that is no envelope. */
export function decodeUdpEnvelope(packet: Buffer): UdpEnvelope | null {
  if (packet.length < UDP_HEADERS || packet[0] !== IPV4_WITHOUT_OPTIONS || packet[9] !== UDP) return null;
  if (packet.readUInt16BE(IP_HEADER + 2) !== ENVELOPE_PORT) return null;
  return {
    sourceAddress: packet.subarray(12, 16).join("."),
    sourcePort: packet.readUInt16BE(IP_HEADER),
    dscp: packet.readUInt8(1) >> 2,
    payload: packet.subarray(UDP_HEADERS),
  };
}
