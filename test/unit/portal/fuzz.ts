export const FUZZ_RUNS = Number(process.env.XLAG_FUZZ_RUNS ?? 5000);

/** A copy of one of the samples with a few octets changed, and now and then cut short. */
export function damaged(samples: readonly Buffer[], random: () => number): Buffer {
  const below = (limit: number): number => Math.floor(random() * limit);
  const bytes = Buffer.from(samples[below(samples.length)] ?? []);
  for (let count = below(4); count > 0; count--)
    bytes[below(bytes.length)] = below(2) ? below(256) : below(4);
  return below(5) === 0 ? bytes.subarray(0, below(bytes.length)) : bytes;
}
