/** Records as TLVs. docs/internals/drcp.md has the layouts. */
import { LIMITS } from "../../base/model/limits.js";
import { ZERO_MAC } from "../../base/wire/mac.js";
import { Malformed, type Reader, Writer } from "../../base/wire/octets.js";
import {
  FAULTS,
  type Hop,
  type Item,
  type Kind,
  LONGEST_PATH,
  type Method,
  type PortsRecord,
  type Records,
  SYSTEM_NUMBERS,
} from "./records.js";
import { encodeTlv } from "./tlv.js";
import { readVector } from "./vector.js";

const WITHDRAWN = 0x8000;
const OTHER = 0x4000;
const DIGEST = 16;
const FALLBACKS = ["none", "candidate", "active"] as const;
const NO_PARTNER = { system: { priority: 0, mac: ZERO_MAC }, key: 0 };

interface Codec<T> {
  type: number;
  write(out: Writer, value: T): void;
  read(from: Reader): T;
}

function readHop(from: Reader): Hop {
  const [mac, number, fault] = [from.mac(), from.uint(1), FAULTS[from.uint(1)]];
  if (number < 1 || number > SYSTEM_NUMBERS.length) throw new Malformed("bad portal system number");
  if (fault === undefined) throw new Malformed("unknown fault");
  return { mac, number, fault };
}

function readMethod(from: Reader): Method {
  return { algorithm: from.uint(4), mapDigest: from.hex(DIGEST), serviceDigest: from.hex(DIGEST) };
}

function writePorts(out: Writer, { advert, partner, discardWrong, mtu, differ }: PortsRecord): void {
  const { portAlgorithm, portDigest, gatewayAlgorithm, gatewayDigest } = differ;
  const state = [discardWrong, advert.hearsPartner, partner !== null];
  out.flags(portAlgorithm, portDigest, gatewayAlgorithm, gatewayDigest, ...state);
  out.uint(1, FALLBACKS.indexOf(advert.fallback)).uint(1, advert.readyLinks);
  out.uint(2, Math.min(mtu ?? 0, 0xffff));
  const { system, key } = partner ?? NO_PARTNER;
  out.systemId(system).uint(2, key);
  for (const link of advert.activeLinks) out.uint(2, link);
}

function readPorts(from: Reader): PortsRecord {
  const flag = from.flags();
  const [fallback, readyLinks, mtu] = [FALLBACKS[from.uint(1)], from.uint(1), from.uint(2)];
  if (fallback === undefined) throw new Malformed("unknown fallback state");
  const partner = { system: from.systemId(), key: from.uint(2) };
  const activeLinks = from.rest(LIMITS.membersPerLag, () => from.uint(2));
  return {
    advert: { activeLinks, readyLinks, hearsPartner: flag(5), fallback },
    partner: flag(6) ? partner : null,
    discardWrong: flag(4),
    mtu: mtu || null,
    differ: {
      portAlgorithm: flag(0),
      portDigest: flag(1),
      gatewayAlgorithm: flag(2),
      gatewayDigest: flag(3),
    },
  };
}

/** Types that 802.1AX-2014 has keep their purpose; the rest follow its last. */
const CODECS: { [K in Kind]: Codec<Records[K]> } = {
  config: {
    type: 2,
    write(out, { port, gateway, nativeVlan }) {
      for (const method of [port, gateway]) {
        out.uint(4, method.algorithm).hex(method.mapDigest).hex(method.serviceDigest);
      }
      out.uint(2, nativeVlan ?? 0);
    },
    read: (from) => ({ port: readMethod(from), gateway: readMethod(from), nativeVlan: from.uint(2) || null }),
  },
  ports: { type: 4, write: writePorts, read: readPorts },
  gateway: {
    type: 7,
    write: (out, { lastResort, enabled }) => out.flags(lastResort).hex(enabled),
    read: (from) => ({ lastResort: from.flags()(0), enabled: readVector(from) }),
  },
  chosen: { type: 10, write: (out, vector) => out.hex(vector), read: readVector },
  path: {
    type: 19,
    write(out, { hops, departed }) {
      out.mac(departed ?? ZERO_MAC);
      for (const { mac, number, fault } of hops) out.mac(mac).uint(1, number).uint(1, FAULTS.indexOf(fault));
    },
    read(from) {
      const departed = from.mac();
      const hops = from.rest(LONGEST_PATH, () => readHop(from));
      return { hops, departed: departed === ZERO_MAC ? null : departed };
    },
  },
  system: {
    type: 20,
    write(out, { working, starting, gatewayOperational, carryNetwork, channel, sequences }) {
      out.flags(working, starting, gatewayOperational, carryNetwork, channel);
      for (const sequence of sequences) out.uint(4, sequence);
    },
    read(from) {
      const flag = from.flags();
      const sequences = SYSTEM_NUMBERS.map(() => from.uint(4));
      return {
        working: flag(0),
        starting: flag(1),
        gatewayOperational: flag(2),
        carryNetwork: flag(3),
        channel: flag(4),
        sequences,
      };
    },
  },
  vlans: { type: 21, write: (out, vector) => out.hex(vector), read: readVector },
};

const KINDS = new Map((Object.keys(CODECS) as Kind[]).map((kind) => [CODECS[kind].type, kind]));

export function encodeItem<K extends Kind>({ kind, lag, other, value }: Item<K>): Buffer {
  const codec: Codec<Records[K]> = CODECS[kind];
  const out = new Writer().uint(2, (value === null ? WITHDRAWN : 0) | (other ? OTHER : 0) | lag);
  if (value !== null) codec.write(out, value);
  return encodeTlv(codec.type, out);
}

/** Null for a type that is no record. Throws Malformed. */
export function readItem(type: number, from: Reader): Item | null {
  const kind = KINDS.get(type);
  if (kind === undefined) return null;
  const address = from.uint(2);
  const lag = address & (OTHER - 1);
  if ((lag === 0) !== (kind === "path" || kind === "system")) throw new Malformed("bad LAG id");
  const value = address & WITHDRAWN ? null : CODECS[kind].read(from);
  return { kind, lag, other: (address & OTHER) !== 0, value } as Item;
}
