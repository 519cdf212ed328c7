/** Sends made-up flows through the forwarding model's hash and the default link map, and counts them by link. */
import { conversationId, type Flow } from "../control/base/model/flow.js";
import { readMac } from "../control/base/wire/mac.js";
import { spread } from "../control/protocols/conversations/spread.js";
import { Random } from "../control/tools/sim/random.js";

export const FLOWS = 100_000;

/** Gives flow number `index`. The result is valid until the next call. */
type Pattern = (index: number) => Flow;
type IpFields = Required<NonNullable<Flow["ip"]>>;

/** The hash seeds of systems in a row. A system's seed follows its MAC, so neighbours' may differ in one bit. */
export const STAGES = {
  "one stage": [0x1234_5678],
  "one stage with the hash that partners agree on": [0],
  "the second of two stages, fed by one link of the first": [0x1234_5678, 0x1234_5679],
};

function ipPattern(
  octets: 4 | 16,
  vary: (ip: IpFields, index: number, random: Random) => void,
): () => Pattern {
  return () => {
    const ip = {
      source: Buffer.alloc(octets, 10),
      destination: Buffer.alloc(octets, 172),
      sourcePort: 1024,
      destinationPort: 443,
    };
    const flow = { source: "02:00:00:00:00:01", destination: "02:00:00:00:00:02", ip };
    const random = new Random(1);
    return (index) => {
      vary(ip, index, random);
      return flow;
    };
  };
}

function setHost(address: Buffer, host: number): void {
  address.writeUIntBE(host, address.length - 3, 3);
}

export const PATTERNS: Record<string, () => Pattern> = {
  "sequential IPv4 sources": ipPattern(4, (ip, index) => setHost(ip.source, index)),
  "sequential IPv4 sources and destinations, in step": ipPattern(4, (ip, index) => {
    setHost(ip.source, index);
    setHost(ip.destination, index);
  }),
  "256 IPv4 sources to sequential destinations": ipPattern(4, (ip, index) => {
    setHost(ip.source, index % 256);
    setHost(ip.destination, index >> 8);
  }),
  "sequential IPv6 sources": ipPattern(16, (ip, index) => setHost(ip.source, index)),
  "sequential ports": ipPattern(4, (ip, index) => {
    ip.sourcePort = 1024 + (index % 64_000);
    ip.destinationPort = 5000 + Math.floor(index / 64_000);
  }),
  "random IPv4 addresses and ports": ipPattern(4, (ip, _, random) => {
    for (const address of [ip.source, ip.destination]) address.writeUInt32BE(random.integer(0, 2 ** 32 - 1));
    ip.sourcePort = random.integer(1, 65535);
    ip.destinationPort = random.integer(1, 65535);
  }),
  "sequential source MACs, not IP": () => {
    const source = Buffer.alloc(6, 2);
    return (index) => {
      setHost(source, index);
      return { source: readMac(source, 0), destination: "02:00:00:00:00:01" };
    };
  },
};

/**
 * For each number of links, how far the last stage's worst link is from its fair share, as a fraction of it.
 * All stages have that many links, and the last sees FLOWS flows: those that took the others' first link.
 */
export function worstDeviations(
  pattern: Pattern,
  seeds: readonly number[],
  linkCounts: readonly number[],
): number[] {
  const classifiers = seeds.map((seed) => ({ algorithm: "flow-hash", seed }) as const);
  const lags = linkCounts.map((count) => {
    const links = Array.from({ length: count }, (_, index) => ({ number: index + 1, system: null, index }));
    return { picks: spread(links), flows: links.map(() => 0), total: 0 };
  });
  for (let index = 0; lags.some(({ total }) => total < FLOWS); index++) {
    const flow = pattern(index);
    const earlier = classifiers.map((classifier) => conversationId(classifier, flow, 0));
    const last = earlier.pop() ?? 0;
    for (const lag of lags) {
      if (lag.total === FLOWS || earlier.some((id) => lag.picks[id] !== 0)) continue;
      const link = lag.picks[last] ?? 0;
      lag.flows[link] = (lag.flows[link] ?? 0) + 1;
      lag.total++;
    }
  }
  return lags.map(({ flows }) =>
    Math.max(...flows.map((count) => Math.abs((count * flows.length) / FLOWS - 1))),
  );
}
