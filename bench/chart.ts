/** The frame costs as a bar chart. */
import type { Table } from "./table.js";

const ROW = 26;
const TOP = 44;
const LABELS = 270;
const BARS = 420;

function colour(label: string): string {
  if (label.startsWith("xlag")) return "#0969da";
  return label.startsWith("bare") ? "#1a7f37" : "#8c959f";
}

export function chart({ title, rows }: Table): string {
  const scale = BARS / Math.max(...rows.map(([, cost]) => Number(cost)));
  const bars = rows.map(([label, cost], index) => {
    const [y, width] = [TOP + ROW * index, Math.round(Number(cost) * scale)];
    return [
      `<text x="${LABELS - 8}" y="${y + 14}" text-anchor="end">${label}</text>`,
      `<rect x="${LABELS}" y="${y}" width="${width}" height="${ROW - 7}" fill="${colour(String(label))}"/>`,
      `<text x="${LABELS + width + 6}" y="${y + 14}">${Math.round(Number(cost))} ns</text>`,
    ].join("");
  });
  const size = `width="${LABELS + BARS + 80}" height="${TOP + ROW * rows.length + 10}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<rect ${size} fill="#fff"/>`,
    `<text x="12" y="24" font-size="15" font-weight="bold">${title}, on veth (shorter is better)</text>`,
    ...bars,
    "</svg>\n",
  ].join("\n");
}
