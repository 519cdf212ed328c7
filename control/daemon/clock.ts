const ORIGIN = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Milliseconds on CLOCK_MONOTONIC, which neither a restart nor a change of the wall clock disturbs. */
export function monotonicNow(): number {
  return ORIGIN + performance.now();
}
