/** Each switching path beside that of an earlier release. It needs `make released` and XLAG_BENCH_RELEASE=1. */
import { availableParallelism } from "node:os";
import { type Lab, withLab } from "../../control/tools/lab/index.js";
import { bareRedirect, portAndLag } from "../frame-cost/devices.js";
import { gaugeOf, interleave } from "../frame-cost/interleave.js";
import { bothWays, portalLoads, STATIONS } from "../frame-cost/loads.js";
import { type Load, Meter } from "../frame-cost/meter.js";
import { median, type Table } from "../table.js";

/** Two daemons of one build differ by several per cent, so each comparison is made on several pairs of them. */
const PAIRS = 5;
const KEPT_ROUNDS = 3;
const MOST = 1.05;
const earlier = (path: string): string => `${path}, earlier`;

async function loadsOf(lab: Lab, meter: Meter, program?: string): Promise<Record<string, Load>> {
  const testbed = await portAndLag(lab, program === undefined ? "xlag" : "old", program);
  const [toLag, fromLag] = await bothWays(meter, testbed, STATIONS);
  return {
    "xlag, port to LAG": toLag,
    "xlag, LAG to port": fromLag,
    ...(await portalLoads(lab, meter, program)),
  };
}

/** The cost of each path in this build, as a multiple of its cost in the other. */
async function compare(
  lab: Lab,
  program: string,
  progress: (text: string) => void,
): Promise<Map<string, number>> {
  const meter = await Meter.start(lab, availableParallelism() - 1);
  const [ours, theirs] = [await loadsOf(lab, meter), await loadsOf(lab, meter, program)];
  const contenders = Object.entries(ours).flatMap(([path, load]) => [
    [path, () => meter.cost(load)] as const,
    [earlier(path), () => meter.cost(theirs[path] as Load)] as const,
  ]);
  const gauge = gaugeOf(meter, {
    ...(Object.values(ours)[0] as Load),
    testbed: bareRedirect(lab, "redirect"),
  });
  const costs = await interleave(Object.fromEntries(contenders), progress, gauge, KEPT_ROUNDS);
  return new Map(
    Object.keys(ours).map((path) => [path, (costs[path] ?? NaN) / (costs[earlier(path)] ?? NaN)]),
  );
}

export async function run(progress: (text: string) => void): Promise<Table[]> {
  if (!process.env.XLAG_BENCH_RELEASE) {
    progress("skipped, since XLAG_BENCH_RELEASE is not set");
    return [];
  }
  const { OLD, RELEASE } = await import("../../test/release/support/release.js");
  const pairs: Map<string, number>[] = [];
  while (pairs.length < PAIRS)
    pairs.push(
      await withLab((lab) => compare(lab, OLD, (text) => progress(`pair ${pairs.length + 1}: ${text}`))),
    );
  const rows = [...(pairs[0]?.keys() ?? [])].map((path) => {
    const ratios = pairs.map((pair) => pair.get(path) ?? NaN);
    const figures = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map(
      (ratio) => +ratio.toFixed(3),
    );
    return [path, ...figures, `at most ${MOST}`, median(ratios) <= MOST ? "met" : "missed"];
  });
  const title = `Cost of a frame / its cost in release ${RELEASE}, over ${PAIRS} pairs of daemons`;
  return [{ title, columns: ["path", "median", "least", "most", "target", ""], rows }];
}
