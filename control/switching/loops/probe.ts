/** The loop probe. bpf/tc/inspect.h reads its first ten octets, and docs/internals/loops.md lists its fields. */
import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import type { Decoded } from "../../base/wire/decoded.js";
import { type Mac, readMac, ZERO_MAC } from "../../base/wire/mac.js";
import { decoding, Malformed, Reader, Writer } from "../../base/wire/octets.js";
import { type End, END_KINDS } from "./ends.js";

const VERSION = 1;
const SEAL_LENGTH = 16;

/** A probe that a system asked for repeats when it asked, which shows that the probe is no older than that. */
export interface Challenge {
  readonly system: Mac;
  readonly since: number;
}

export const NO_CHALLENGE: Challenge = { system: ZERO_MAC, since: 0 };

export interface Probe {
  readonly from: End;
  readonly vlan: number;
  /** The sender's clock, in whole milliseconds. */
  readonly stamp: number;
  readonly challenge: Challenge;
  /** The port that sent it is blocked. */
  readonly blocked: boolean;
  /** Its system is about to block a port. */
  readonly closing: boolean;
}

export interface SealedProbe extends Probe {
  isSealedBy(key: string): boolean;
}

function seal(key: string, body: Buffer): Buffer {
  return createHmac("sha256", key).update(body).digest().subarray(0, SEAL_LENGTH);
}

/** An address of the port's own, so that probes move no address that a neighbour has learned. */
export function probeSource({ system, port }: End): Mac {
  const octets = createHash("sha256").update(`${system} ${port}`).digest();
  octets[0] = 0x0e;
  return readMac(octets, 0);
}

export function encodeProbe({ from, vlan, stamp, challenge, blocked, closing }: Probe, key: string): Buffer {
  const name = Buffer.from(from.port);
  const body = new Writer()
    .uint(1, VERSION)
    .flags(blocked, closing, from.exempt)
    .uint(2, vlan)
    .mac(from.system)
    .uint(1, END_KINDS.indexOf(from.kind))
    .uint(2, from.id)
    .uint(6, stamp)
    .mac(challenge.system)
    .uint(6, challenge.since)
    .uint(1, name.length)
    .bytes(name)
    .finish();
  return Buffer.concat([body, seal(key, body)]);
}

export function decodeProbe(payload: Buffer): Decoded<SealedProbe> {
  return decoding(() => {
    const input = new Reader(payload, "loop probe");
    if (input.uint(1) !== VERSION) throw new Malformed("unknown loop probe version");
    const [flag, vlan, system] = [input.flags(), input.uint(2), input.mac()];
    const [kind, id, stamp] = [END_KINDS[input.uint(1)], input.uint(2), input.uint(6)];
    if (kind === undefined) throw new Malformed("unknown kind of port");
    const challenge = { system: input.mac(), since: input.uint(6) };
    const port = input.bytes(input.uint(1)).toString();
    const body = payload.subarray(0, payload.length - input.left);
    const given = input.bytes(SEAL_LENGTH);
    return {
      from: { system, port, kind, id, exempt: flag(2) },
      vlan,
      stamp,
      challenge,
      blocked: flag(0),
      closing: flag(1),
      isSealedBy: (key) => timingSafeEqual(seal(key, body), given),
    };
  });
}
