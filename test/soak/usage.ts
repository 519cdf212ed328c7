import { readdirSync, readFileSync } from "node:fs";
import { median } from "../../bench/table.js";
import type { Xlag } from "../../control/tools/lab/index.js";

export interface Usage {
  megabytes: number;
  descriptors: number;
  pins: number;
}

/** The heap grows in steps before it is collected, so memory gets some room. */
const ALLOWED_GROWTH: Usage = { megabytes: 30, descriptors: 2, pins: 0 };

export function usageOf(system: Xlag): Usage {
  const process = `/proc/${system.daemon.process.pid}`;
  const kilobytes = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`${process}/status`, "utf8"))?.[1]);
  return {
    megabytes: Math.round(kilobytes / 1024),
    descriptors: readdirSync(`${process}/fd`).length,
    pins: readdirSync(system.pinDir, { recursive: true }).length,
  };
}

/** Compares the second quarter of the samples, when start-up is over, with the last. */
export function growth(samples: readonly Usage[]): { text: string; leaked: boolean }[] {
  const quarter = Math.max(1, Math.floor(samples.length / 4));
  const parts = [samples.slice(0, 2 * quarter).slice(-quarter), samples.slice(-quarter)];
  return (Object.keys(ALLOWED_GROWTH) as (keyof Usage)[]).map((key) => {
    const [early = NaN, late = NaN] = parts.map((part) => median(part.map((sample) => sample[key])));
    return { text: `${key} ${early} to ${late}`, leaked: late - early > ALLOWED_GROWTH[key] };
  });
}
