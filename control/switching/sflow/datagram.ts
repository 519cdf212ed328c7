/** Datagrams of sFlow version 5, with raw packet headers and generic interface counters. All is in XDR. */
import { inRuns } from "../../base/wire/runs.js";

const VERSION = 5;
const SampleType = { flow: 1, counters: 2 } as const;
const RecordType = { rawHeader: 1, genericCounters: 1 } as const;
const AddressType = { ipv4: 1, ipv6: 2 } as const;
const HEADER_IS_ETHERNET = 1;
const ETHERNET_CSMACD = 6;
/** sFlow counts it in a frame's length. */
const FCS = 4;
const UNKNOWN = 0xffffffff;
/** Keeps a datagram within the smallest MTU of IPv6. */
const ROOM_FOR_SAMPLES = 1180;

export interface FlowSample {
  ifindex: number;
  /** Counts this interface's samples. */
  sequence: number;
  rate: number;
  /** The frames that could have been sampled, and the samples that were lost. */
  pool: number;
  drops: number;
  length: number;
  header: Buffer;
}

export interface CounterSample {
  ifindex: number;
  sequence: number;
  /** Mbit/s. */
  speed: number | null;
  fullDuplex: boolean;
  enabled: boolean;
  up: boolean;
  traffic: Record<"in-pkts" | "in-octets" | "out-pkts" | "out-octets", number>;
}

/** Counters wrap. */
function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, at) => bytes.writeUInt32BE(value % 2 ** 32, 4 * at));
  return bytes;
}

const wide = (value: number): Buffer => words(Math.floor(value / 2 ** 32), value);

function opaque(...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return Buffer.concat([words(length), ...parts], 4 + ((length + 3) & ~3));
}

const typed = (type: number, ...parts: Buffer[]): Buffer => Buffer.concat([words(type), opaque(...parts)]);

/** Frames are sampled before they are switched, so the output interface is 0, for unknown. */
export function flowSample({ ifindex, sequence, rate, pool, drops, length, header }: FlowSample): Buffer {
  const record = typed(RecordType.rawHeader, words(HEADER_IS_ETHERNET, length + FCS, FCS), opaque(header));
  return typed(SampleType.flow, words(sequence, ifindex, rate, pool, drops, ifindex, 0, 1), record);
}

/** The data plane does not count group frames apart, so all frames are given as unicast. */
export function counterSample({
  ifindex,
  sequence,
  speed,
  fullDuplex,
  enabled,
  up,
  traffic,
}: CounterSample): Buffer {
  const record = typed(
    RecordType.genericCounters,
    words(ifindex, ETHERNET_CSMACD),
    wide((speed ?? 0) * 1e6),
    words(fullDuplex ? 1 : 2, Number(enabled) | (Number(up) << 1)),
    wide(traffic["in-octets"]),
    words(traffic["in-pkts"], UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN),
    wide(traffic["out-octets"]),
    words(traffic["out-pkts"], UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, 1),
  );
  return typed(SampleType.counters, words(sequence, ifindex, 1), record);
}

/** `agent` is an address of 4 or 16 octets. The first datagram gets the number `sequence`. */
export function datagrams(
  agent: Buffer,
  sequence: number,
  uptime: number,
  samples: readonly Buffer[],
): Buffer[] {
  if (samples.length === 0) return [];
  const start = Buffer.concat([
    words(VERSION, agent.length === 4 ? AddressType.ipv4 : AddressType.ipv6),
    agent,
  ]);
  return [...inRuns(samples, ROOM_FOR_SAMPLES, ({ length }) => length)].map((run, at) =>
    Buffer.concat([start, words(0, sequence + at, Math.floor(uptime), run.length), ...run]),
  );
}
