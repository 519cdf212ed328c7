/** The UDP payload of the keepalive. docs/failures.md has the layout. */
import { LIMITS } from "../../base/model/limits.js";
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { readMac, writeMac } from "../../base/wire/mac.js";
import { readStamp, type Stamp, writeStamp } from "../handshake.js";
import { isSigned, sign, SIGNATURE_LENGTH } from "../signature.js";
import type { SideMember } from "./side.js";

const MAGIC = 0x784c4b41; // "xLKA"
const VERSION = 1;
const PURPOSE = "xlag keepalive";
const HEADER = 32;
const MEMBER = 8;
const Flag = { ask: 0x01, signed: 0x02 } as const;
const MemberFlag = { working: 0x01, starting: 0x02 } as const;

/** In the order of their codes on the wire. "apart" is under the system's own System ID. */
export const STANCES = ["forwarding", "withdrawn", "apart", "leaving"] as const;

/** What a system says of itself. */
export interface Standing {
  readonly stance: (typeof STANCES)[number];
  /** The sender first. */
  readonly side: readonly SideMember[];
}

export interface KeepaliveMessage extends Standing {
  /** The receiver should answer at once. */
  readonly ask: boolean;
  readonly stamp: Stamp;
  /** The last message heard from the receiver; zeros for none. */
  readonly echo: Stamp;
}

export function encodeKeepalive(message: KeepaliveMessage, key: string | undefined): Buffer {
  const bytes = Buffer.alloc(HEADER + MEMBER * message.side.length);
  bytes.writeUInt32BE(MAGIC, 0);
  bytes.writeUInt8(VERSION, 4);
  bytes.writeUInt8((message.ask ? Flag.ask : 0) | (key === undefined ? 0 : Flag.signed), 5);
  bytes.writeUInt8(STANCES.indexOf(message.stance), 6);
  bytes.writeUInt8(message.side.length, 7);
  writeStamp(bytes, 8, message.stamp);
  writeStamp(bytes, 20, message.echo);
  message.side.forEach(({ system, rank, working, starting }, index) => {
    const offset = HEADER + MEMBER * index;
    writeMac(bytes, offset, system);
    bytes.writeUInt8(rank, offset + 6);
    bytes.writeUInt8((working ? MemberFlag.working : 0) | (starting ? MemberFlag.starting : 0), offset + 7);
  });
  return key === undefined ? bytes : Buffer.concat([bytes, sign(key, PURPOSE, bytes)]);
}

function readMember(bytes: Buffer, offset: number): SideMember {
  const flags = bytes.readUInt8(offset + 7);
  return {
    system: readMac(bytes, offset),
    rank: bytes.readUInt8(offset + 6),
    working: (flags & MemberFlag.working) !== 0,
    starting: (flags & MemberFlag.starting) !== 0,
  };
}

export function decodeKeepalive(bytes: Buffer, key: string | undefined): Decoded<KeepaliveMessage> {
  if (bytes.length < HEADER || bytes.readUInt32BE(0) !== MAGIC) return reject("not a keepalive");
  if (bytes.readUInt8(4) !== VERSION) return reject("unknown keepalive version");
  const signed = (bytes.readUInt8(5) & Flag.signed) !== 0;
  if (signed !== (key !== undefined)) return reject("only one end has portal.key");
  const count = bytes.readUInt8(7);
  const end = HEADER + MEMBER * count;
  if (count === 0 || count > LIMITS.systems) return reject("bad number of systems");
  if (bytes.length !== end + (signed ? SIGNATURE_LENGTH : 0)) return reject("bad keepalive length");
  if (key !== undefined && !isSigned(key, PURPOSE, bytes.subarray(0, end), bytes.subarray(end))) {
    return reject("portal.key differs");
  }
  const stance = STANCES[bytes.readUInt8(6)];
  if (stance === undefined) return reject("unknown stance");
  return accept({
    ask: (bytes.readUInt8(5) & Flag.ask) !== 0,
    stance,
    stamp: readStamp(bytes, 8),
    echo: readStamp(bytes, 20),
    side: Array.from({ length: count }, (_, index) => readMember(bytes, HEADER + MEMBER * index)),
  });
}
