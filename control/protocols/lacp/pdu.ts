/** The LACPDU (802.1AX 6.4.2): version 1, and version 2 without the conversation masks of 2014. */
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { compareSystemIds, readSystemId, type SystemId, writeSystemId } from "../../base/wire/system-id.js";
import { UNSPECIFIED_ALGORITHM, ZERO_DIGEST } from "../conversations/algorithm.js";

export const LACP_SUBTYPE = 1;
/** LACPDUs and Marker PDUs are padded to this many octets. */
export const PDU_LENGTH = 110;

/** The bits of Actor_State and Partner_State, under the names of the IEEE YANG model. */
export const State = {
  "lacp-activity": 0x01,
  "lacp-timeout": 0x02,
  aggregation: 0x04,
  synchronization: 0x08,
  collecting: 0x10,
  distributing: 0x20,
  defaulted: 0x40,
  expired: 0x80,
} as const;
export type StateBit = keyof typeof State;

export interface PortIdentity {
  system: SystemId;
  key: number;
  portPriority: number;
  portNumber: number;
}

export interface PortInfo extends PortIdentity {
  state: number;
}

/** The version 2 TLVs. One that is absent reads as the Unspecified algorithm or as zeros. */
export interface ConversationInfo {
  algorithm: number;
  linkNumber: number;
  /** MD5, in hex. */
  linkDigest: string;
  serviceDigest: string;
}

export interface Lacpdu {
  version: number;
  actor: PortInfo;
  partner: PortInfo;
  /** In units of 10 µs. */
  collectorMaxDelay: number;
  /** Null in version 1. */
  conversations: ConversationInfo | null;
}

interface Tlv {
  type: number;
  /** With the two octets of the header. */
  length: number;
}

const ACTOR = { type: 1, length: 20, offset: 2 };
const PARTNER = { type: 2, length: 20, offset: 22 };
const COLLECTOR = { type: 3, length: 16, offset: 42 };
const PORT_ALGORITHM = { type: 4, length: 6, offset: 58 };
const LINK_DIGEST = { type: 5, length: 20, offset: 64 };
const SERVICE_DIGEST = { type: 10, length: 18, offset: 84 };
const END_OF_VERSION_1 = COLLECTOR.offset + COLLECTOR.length;

export function has(info: { state: number }, bit: StateBit): boolean {
  return (info.state & State[bit]) !== 0;
}

export function stateNames(state: number): StateBit[] {
  return (Object.keys(State) as StateBit[]).filter((bit) => has({ state }, bit));
}

export function sameIdentity(a: PortIdentity, b: PortIdentity): boolean {
  return (
    a.key === b.key &&
    a.portNumber === b.portNumber &&
    a.portPriority === b.portPriority &&
    compareSystemIds(a.system, b.system) === 0
  );
}

function readPortInfo(payload: Buffer, offset: number): PortInfo {
  return {
    system: readSystemId(payload, offset + 2),
    key: payload.readUInt16BE(offset + 10),
    portPriority: payload.readUInt16BE(offset + 12),
    portNumber: payload.readUInt16BE(offset + 14),
    state: payload.readUInt8(offset + 16),
  };
}

/** Stops at the terminator, or at anything that is no TLV: vendors put data of their own after it. */
function readConversations(payload: Buffer): ConversationInfo {
  const info = {
    algorithm: UNSPECIFIED_ALGORITHM,
    linkNumber: 0,
    linkDigest: ZERO_DIGEST,
    serviceDigest: ZERO_DIGEST,
  };
  for (let offset = END_OF_VERSION_1; offset + 2 <= payload.length;) {
    const type = payload.readUInt8(offset);
    const length = payload.readUInt8(offset + 1);
    if (type === 0 || length < 2 || offset + length > payload.length) break;
    const is = (tlv: Tlv): boolean => tlv.type === type && tlv.length === length;
    if (is(PORT_ALGORITHM)) info.algorithm = payload.readUInt32BE(offset + 2);
    if (is(SERVICE_DIGEST)) info.serviceDigest = payload.toString("hex", offset + 2, offset + length);
    if (is(LINK_DIGEST)) {
      info.linkNumber = payload.readUInt16BE(offset + 2);
      info.linkDigest = payload.toString("hex", offset + 4, offset + length);
    }
    offset += length;
  }
  return info;
}

/** `payload` starts at the subtype. Version, TLV types and reserved octets are not checked (6.4.12). */
export function decodeLacpdu(payload: Buffer): Decoded<Lacpdu> {
  if (payload.length < END_OF_VERSION_1) return reject("truncated LACPDU");
  if ([ACTOR, PARTNER, COLLECTOR].some((tlv) => payload.readUInt8(tlv.offset + 1) !== tlv.length)) {
    return reject("wrong TLV length in LACPDU");
  }
  const version = payload.readUInt8(1);
  return accept({
    version,
    actor: readPortInfo(payload, ACTOR.offset),
    partner: readPortInfo(payload, PARTNER.offset),
    collectorMaxDelay: payload.readUInt16BE(COLLECTOR.offset + 2),
    conversations: version >= 2 ? readConversations(payload) : null,
  });
}

/** Returns the offset of the value. */
function writeHeader(payload: Buffer, tlv: Tlv & { offset: number }): number {
  payload.writeUInt8(tlv.type, tlv.offset);
  return payload.writeUInt8(tlv.length, tlv.offset + 1);
}

function writePortInfo(payload: Buffer, offset: number, info: PortInfo): void {
  writeSystemId(payload, offset, info.system);
  payload.writeUInt16BE(info.key, offset + 8);
  payload.writeUInt16BE(info.portPriority, offset + 10);
  payload.writeUInt16BE(info.portNumber, offset + 12);
  payload.writeUInt8(info.state, offset + 14);
}

function writeConversations(payload: Buffer, info: ConversationInfo): void {
  payload.writeUInt32BE(info.algorithm, writeHeader(payload, PORT_ALGORITHM));
  const digestOffset = payload.writeUInt16BE(info.linkNumber, writeHeader(payload, LINK_DIGEST));
  payload.write(info.linkDigest, digestOffset, 16, "hex");
  payload.write(info.serviceDigest, writeHeader(payload, SERVICE_DIGEST), 16, "hex");
}

export function encodeLacpdu(pdu: Lacpdu): Buffer {
  const payload = Buffer.alloc(PDU_LENGTH);
  payload.writeUInt8(LACP_SUBTYPE, 0);
  payload.writeUInt8(pdu.version, 1);
  writePortInfo(payload, writeHeader(payload, ACTOR), pdu.actor);
  writePortInfo(payload, writeHeader(payload, PARTNER), pdu.partner);
  payload.writeUInt16BE(pdu.collectorMaxDelay, writeHeader(payload, COLLECTOR));
  if (pdu.conversations !== null) writeConversations(payload, pdu.conversations);
  return payload;
}
