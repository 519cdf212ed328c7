/** The DRCPDU: the framing of 802.1AX-2014 around our own TLVs. docs/internals/drcp.md has the layout. */
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { type Mac, ZERO_MAC } from "../../base/wire/mac.js";
import { decoding, Malformed, type Reader, Writer } from "../../base/wire/octets.js";
import type { SystemId } from "../../base/wire/system-id.js";
import { readStamp, type Stamp, writeStamp } from "../../portal/handshake.js";
import { isSigned, sign, SIGNATURE_LENGTH } from "../../portal/signature.js";
import { readItem } from "./record-codec.js";
import type { Item } from "./records.js";
import { encodeTlv, readTlv, tlvReader } from "./tlv.js";

export const DRCP_ADDRESS: Mac = "01:80:c2:00:00:03";
/** Switches do not forward DRCP_ADDRESS, so a neighbour behind one is reached by this group address. */
export const SWITCHED_ADDRESS: Mac = "03:78:6c:61:67:03";

const DRCP_SUBTYPE = 1;
/** 802.1AX-2014 is 1 and 802.1AX-2020 is 2. */
const DRCP_VERSION = 0x81;

const Type = { terminator: 0, portalInformation: 1, state: 3, signature: 22 } as const;
const PURPOSE = "xlag drcp";
/** Of those that we send. A peer link may be a tunnel, whose MTU is below Ethernet's. */
const LONGEST_PDU = 1280;
const FIXED_OCTETS = 2 + (2 + 16) + (2 + 51) + (2 + SIGNATURE_LENGTH) + 2;
/** The room for records in one PDU. */
export const RECORD_ROOM = LONGEST_PDU - FIXED_OCTETS;

/** Refusals which show that there is a system at the other end, and that it cannot be joined. */
export const Incompatible = {
  version: "the neighbour speaks another version of DRCP",
  oneKey: "only one end has portal.key",
  key: "portal.key differs",
} as const;

/** The PDU holds every record whose last change has a version in `(from, to]`. */
export interface Span {
  readonly from: number;
  readonly to: number;
  /** The sender has later changes, so the receiver must not act on these yet. */
  readonly more: boolean;
}

export interface Header extends Span {
  readonly system: SystemId;
  readonly portal: SystemId;
  readonly stamp: Stamp;
  readonly echo: Stamp;
  /** The version up to which the sender has the receiver's records. */
  readonly acknowledged: number;
  /** The sender's neighbour on this link. */
  readonly neighbour: Mac | null;
  /** Seconds of silence after which the sender may be given up. */
  readonly holdTime: number;
  /** The receiver should answer at once. */
  readonly ask: boolean;
  readonly goodbye: boolean;
}

export interface Drcpdu extends Header {
  readonly items: readonly Item[];
  readonly signature: { readonly covers: Buffer; readonly value: Buffer } | null;
}

/** `records` are encoded TLVs of RECORD_ROOM octets at most. */
export function encodeDrcpdu(header: Header, records: readonly Buffer[], key: string | undefined): Buffer {
  const information = new Writer().systemId(header.system).systemId(header.portal);
  const state = new Writer().flags(header.ask, header.more, header.goodbye).uint(2, header.holdTime);
  state.mac(header.neighbour ?? ZERO_MAC);
  writeStamp(state, header.stamp);
  writeStamp(state, header.echo);
  state.uint(6, header.from).uint(6, header.to).uint(6, header.acknowledged);
  const body = Buffer.concat([
    Buffer.from([DRCP_SUBTYPE, DRCP_VERSION]),
    encodeTlv(Type.portalInformation, information),
    encodeTlv(Type.state, state),
    ...records,
  ]);
  const signature =
    key === undefined ? [] : [encodeTlv(Type.signature, new Writer().bytes(sign(key, PURPOSE, body)))];
  return Buffer.concat([body, ...signature, Buffer.alloc(2)]);
}

function readHeader(from: Reader): Header {
  const [information, { type, value: state }] = [readTlv(from), readTlv(from)];
  if (information.type !== Type.portalInformation || type !== Type.state) throw new Malformed("missing TLV");
  const [system, portal] = [information.value.systemId(), information.value.systemId()];
  const [flag, holdTime, neighbour] = [state.flags(), state.uint(2), state.mac()];
  const [stamp, echo] = [readStamp(state), readStamp(state)];
  const span = { from: state.uint(6), to: state.uint(6), more: flag(1) };
  if (span.to < span.from) throw new Malformed("bad span of versions");
  return {
    system,
    portal,
    stamp,
    echo,
    ...span,
    acknowledged: state.uint(6),
    neighbour: neighbour === ZERO_MAC ? null : neighbour,
    holdTime,
    ask: flag(0),
    goodbye: flag(2),
  };
}

function readPdu(payload: Buffer): Drcpdu {
  const from = tlvReader(payload.subarray(2));
  const header = readHeader(from);
  const items: Item[] = [];
  for (;;) {
    const offset = payload.length - from.left;
    const { type, value } = readTlv(from);
    if (type === Type.terminator) return { ...header, items, signature: null };
    if (type === Type.signature) {
      return {
        ...header,
        items,
        signature: { covers: payload.subarray(0, offset), value: value.bytes(value.left) },
      };
    }
    const item = readItem(type, value);
    if (item !== null) items.push(item);
  }
}

/** Skips TLVs that it does not know. It does not check the signature; `checkSignature` does. */
export function decodeDrcpdu(payload: Buffer): Decoded<Drcpdu> {
  if (payload.length < 2 || payload[0] !== DRCP_SUBTYPE) return reject("not a DRCPDU");
  if (payload[1] !== DRCP_VERSION) return reject(Incompatible.version);
  return decoding(() => readPdu(payload));
}

export function checkSignature(pdu: Drcpdu, key: string | undefined): Decoded<Drcpdu> {
  const { signature } = pdu;
  if (signature === null && key === undefined) return accept(pdu);
  if (signature === null || key === undefined) return reject(Incompatible.oneKey);
  return isSigned(key, PURPOSE, signature.covers, signature.value) ? accept(pdu) : reject(Incompatible.key);
}

/** The inverse of joining encoded records. Throws if the octets are damaged. */
export function readItems(bytes: Buffer): Item[] {
  const from = tlvReader(bytes);
  const tlvs = from.rest(Infinity, () => readTlv(from));
  return tlvs.flatMap(({ type, value }) => readItem(type, value) ?? []);
}
