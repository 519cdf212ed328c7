/** The UDP payload of the keepalive. docs/internals/liveness.md has the layout. */
import { LIMITS } from "../../base/model/limits.js";
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { Reader, Writer } from "../../base/wire/octets.js";
import { readStamp, type Stamp, writeStamp } from "../handshake.js";
import { isSigned, sign, SIGNATURE_LENGTH } from "../signature.js";
import type { SideMember } from "./side.js";

const MAGIC = 0x784c4b41; // "xLKA"
const VERSION = 1;
const PURPOSE = "xlag keepalive";
const HEADER = 32;
const MEMBER = 8;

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
  const out = new Writer()
    .uint(4, MAGIC)
    .uint(1, VERSION)
    .flags(message.ask, key !== undefined);
  out.uint(1, STANCES.indexOf(message.stance)).uint(1, message.side.length);
  writeStamp(out, message.stamp);
  writeStamp(out, message.echo);
  for (const { system, rank, working, starting } of message.side)
    out.mac(system).uint(1, rank).flags(working, starting);
  const bytes = out.finish();
  return key === undefined ? bytes : Buffer.concat([bytes, sign(key, PURPOSE, bytes)]);
}

function readMember(input: Reader): SideMember {
  const [system, rank, flag] = [input.mac(), input.uint(1), input.flags()];
  return { system, rank, working: flag(0), starting: flag(1) };
}

export function decodeKeepalive(bytes: Buffer, key: string | undefined): Decoded<KeepaliveMessage> {
  const input = new Reader(bytes);
  if (bytes.length < HEADER || input.uint(4) !== MAGIC) return reject("not a keepalive");
  if (input.uint(1) !== VERSION) return reject("unknown keepalive version");
  const [flag, stance, count] = [input.flags(), STANCES[input.uint(1)], input.uint(1)];
  const [ask, signed] = [flag(0), flag(1)];
  if (signed !== (key !== undefined)) return reject("only one end has portal.key");
  const end = HEADER + MEMBER * count;
  if (count === 0 || count > LIMITS.systems) return reject("bad number of systems");
  if (bytes.length !== end + (signed ? SIGNATURE_LENGTH : 0)) return reject("bad keepalive length");
  if (key !== undefined && !isSigned(key, PURPOSE, bytes.subarray(0, end), bytes.subarray(end))) {
    return reject("portal.key differs");
  }
  if (stance === undefined) return reject("unknown stance");
  return accept({
    ask,
    stance,
    stamp: readStamp(input),
    echo: readStamp(input),
    side: Array.from({ length: count }, () => readMember(input)),
  });
}
