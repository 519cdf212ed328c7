/** How evenly flows are spread over a LAG's links. The figures are the same on any machine. */
import { FLOWS, PATTERNS, STAGES, worstDeviations } from "../flow-spread.js";
import type { Table } from "../table.js";

const LINK_COUNTS = [2, 3, 4, 5, 6, 7, 8];

export function run(progress: (text: string) => void): Promise<Table[]> {
  const tables = Object.entries(STAGES).map(([stages, seeds]): Table => ({
    title: `Worst link's distance from its fair share of ${FLOWS.toLocaleString("en")} flows, in per cent: ${stages}`,
    columns: ["flows", ...LINK_COUNTS.map((count) => `${count} links`)],
    rows: Object.entries(PATTERNS).map(([name, pattern]) => {
      progress(`${stages}: ${name}`);
      return [
        name,
        ...worstDeviations(pattern(), seeds, LINK_COUNTS).map((part) => Number((100 * part).toFixed(1))),
      ];
    }),
  }));
  return Promise.resolve(tables);
}
