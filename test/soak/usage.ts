import { readdirSync, readFileSync } from "node:fs";
import { median } from "../../bench/table.js";
import { waitFor, type Xlag } from "../../control/tools/lab/index.js";

export interface Usage {
  "live heap kB": number;
  "resident MB": number;
  descriptors: number;
  pins: number;
}

/** The event history fills for a while. Resident memory has garbage in it, so it gets more room. */
const ALLOWED_GROWTH: Usage = { "live heap kB": 1024, "resident MB": 30, descriptors: 2, pins: 0 };

/** Lets `usageOf` measure the daemons that start from now on. */
export function probeHeaps(): void {
  const probe = `--import=${new URL("heap-probe.js", import.meta.url).href}`;
  process.env.NODE_OPTIONS = [process.env.NODE_OPTIONS, probe].join(" ");
}

async function liveHeap({ daemon }: Xlag): Promise<number> {
  const start = daemon.log().length;
  daemon.signal("SIGWINCH");
  return Number(
    await waitFor("the size of the heap", () => /live heap (\d+)\n/.exec(daemon.log().slice(start))?.[1]),
  );
}

export async function usageOf(system: Xlag): Promise<Usage> {
  const heap = await liveHeap(system);
  const process = `/proc/${system.daemon.process.pid}`;
  const kilobytes = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`${process}/status`, "utf8"))?.[1]);
  return {
    "live heap kB": Math.round(heap / 1024),
    "resident MB": Math.round(kilobytes / 1024),
    descriptors: readdirSync(`${process}/fd`).length,
    pins: readdirSync(system.pinDir, { recursive: true }).length,
  };
}

/** Gives the median of each quarter of the samples, and compares the second, when start-up is over, with the last. */
export function growth(samples: readonly Usage[]): { text: string; leaked: boolean }[] {
  const quarter = samples.length / 4;
  const parts = [0, 1, 2, 3].map((part) =>
    samples.slice(Math.floor(part * quarter), Math.ceil((part + 1) * quarter)),
  );
  return (Object.keys(ALLOWED_GROWTH) as (keyof Usage)[]).map((key) => {
    const medians = parts.map((part) => median(part.map((sample) => sample[key])));
    const [, early = NaN, , late = NaN] = medians;
    return { text: `${key} ${medians.join(" > ")}`, leaked: late - early > ALLOWED_GROWTH[key] };
  });
}
