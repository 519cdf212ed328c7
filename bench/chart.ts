/** A bar chart of what a frame costs in xlag, beside its peers and the limit. */
import type { Comparison } from "./table.js";

const ROW = 24;
const HEADING = 40;
const TOP = 30;
const LABELS = 200;
const BARS = 420;
const NOTES = 170;
const COLOURS = { peer: "#8c959f", xlag: "#0969da", limit: "#1a7f37" };

function bars({
  xlag,
  peers,
  limit,
}: Comparison): { label: string; cost: number; colour: string; note: string }[] {
  const speedUp = Math.min(...Object.values(peers)) / xlag;
  return [
    ...Object.entries(peers).map(([label, cost]) => ({ label, cost, colour: COLOURS.peer, note: "" })),
    { label: "xlag", cost: xlag, colour: COLOURS.xlag, note: `, ${speedUp.toFixed(1)} times as fast` },
    { label: "a bare XDP redirect", cost: limit, colour: COLOURS.limit, note: "" },
  ];
}

export function chart(comparisons: readonly Comparison[]): string {
  const scale = BARS / Math.max(...comparisons.flatMap(bars).map(({ cost }) => cost));
  const parts: string[] = [];
  let y = TOP;
  for (const comparison of comparisons) {
    parts.push(`<text x="12" y="${(y += HEADING) - 10}" font-weight="bold">${comparison.title}</text>`);
    for (const { label, cost, colour, note } of bars(comparison)) {
      const width = Math.round(cost * scale);
      parts.push(
        `<text x="${LABELS - 8}" y="${y + 14}" text-anchor="end">${label}</text>` +
          `<rect x="${LABELS}" y="${y}" width="${width}" height="${ROW - 5}" fill="${colour}"/>` +
          `<text x="${LABELS + width + 6}" y="${y + 14}">${Math.round(cost).toLocaleString("en")} ns${note}</text>`,
      );
      y += ROW;
    }
  }
  const size = `width="${LABELS + BARS + NOTES}" height="${y + 10}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<rect ${size} fill="#fff"/>`,
    `<text x="12" y="24" font-size="15" font-weight="bold">CPU time for each 60-byte frame, on veth (shorter is better)</text>`,
    ...parts,
    "</svg>\n",
  ].join("\n");
}
