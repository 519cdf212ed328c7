/** Draws a simulation as it stands: each system's role or error, and the state of each cable. */
import { printable } from "../../../base/wire/text.js";
import type { Cable, Node, Plug } from "../cable.js";
import { Machine } from "../machine.js";
import type { Simulation } from "../simulation.js";
import { type Box, type Row, rowsOf } from "./boxes.js";

const Size = {
  character: 6.6,
  line: 15,
  padding: 10,
  gapAcross: 90,
  gapDown: 100,
  margin: 80,
  legend: 640,
} as const;

const STYLE = `
text { font: 12px sans-serif; fill: #1f2937; text-anchor: middle }
.name, .title { font-weight: bold; font-size: 14px } .port { font-size: 9px; stroke: #fff; stroke-width: 3; paint-order: stroke }
.title, .label { text-anchor: start }
rect { fill: #f3f4f6; stroke: #6b7280 } .page { fill: #fff; stroke: none }
rect.formed { fill: #dcfce7; stroke: #15803d } rect.error { fill: #fee2e2; stroke: #b91c1c }
rect.off { fill: #fff; stroke-dasharray: 4 3 }
path { fill: none; stroke: #6b7280; stroke-width: 1.5 } path.peer { stroke: #2563eb; stroke-width: 3 }
path.blocked { stroke: #d97706; stroke-dasharray: 8 3 } path.down { stroke: #b91c1c; stroke-dasharray: 2 4 }
`;

const LEGEND = { link: "link", peer: "peer link", blocked: "blocked member", down: "down" } as const;

interface Point {
  x: number;
  y: number;
}

/** `x` and `y` are its centre. */
interface Place extends Point {
  box: Box;
  width: number;
  height: number;
}

function escaped(text: string): string {
  return printable(text).replace(/[&<>\ufffe\uffff]/g, (character) =>
    character < "\x80" ? `&#${character.charCodeAt(0)};` : "?",
  );
}

function text({ x, y }: Point, style: string, content: string): string {
  return `<text x="${x.toFixed(0)}" y="${y.toFixed(0)}" class="${style}">${escaped(content)}</text>`;
}

function sizeOf({ boxes }: Row): { width: number; height: number } {
  const longest = Math.max(
    ...boxes.flatMap(({ node, lines }) => [
      node.name.length * 1.3,
      node.plugs.size * 4.5,
      ...lines.map((line) => line.length),
    ]),
  );
  const lines = Math.max(...boxes.map((box) => box.lines.length)) + 1;
  return { width: longest * Size.character + 2 * Size.padding, height: lines * Size.line + 2 * Size.padding };
}

function layOut(rows: readonly Row[]): {
  places: Map<Node, Place>;
  labels: string[];
  width: number;
  height: number;
} {
  const inner = Math.max(
    Size.legend,
    ...rows.map((row) => row.boxes.length * (sizeOf(row).width + Size.gapAcross)),
  );
  const places = new Map<Node, Place>();
  const labels: string[] = [];
  let top: number = Size.gapDown;
  for (const row of rows) {
    const size = sizeOf(row);
    const y = top + size.height / 2;
    row.boxes.forEach((box, column) =>
      places.set(box.node, { box, ...size, x: Size.margin + (inner * (column + 0.5)) / row.boxes.length, y }),
    );
    if (row.label !== "") labels.push(text({ x: Size.padding, y }, "label", row.label));
    top += size.height + Size.gapDown;
  }
  return { places, labels, width: Math.ceil(inner + 2 * Size.margin), height: top - Size.gapDown / 3 };
}

function drawBox({ box, x, y, width, height }: Place): string {
  const top = y - height / 2;
  const frame = `<rect x="${(x - width / 2).toFixed(0)}" y="${top}" width="${width.toFixed(0)}" height="${height}" rx="6" class="${box.tone}"/>`;
  const lines = [box.node.name, ...box.lines].map((line, index) =>
    text({ x, y: top + Size.padding + (index + 0.8) * Size.line }, index === 0 ? "name" : "line", line),
  );
  return [frame, ...lines].join("\n");
}

function kindOf(cable: Cable): keyof typeof LEGEND {
  if (!cable.carries) return "down";
  const ports = cable.ends.flatMap(({ node, name }) =>
    (node instanceof Machine ? (node.dataPlane?.state.ports ?? []) : []).map((port) => ({ port, name })),
  );
  const blocked = ports.some(
    ({ port, name }) =>
      port.kind === "lag" && port.members.some((one) => one.name === name && !one.collecting),
  );
  if (blocked) return "blocked";
  const peer = cable.ends.some(
    ({ node, name }) => node instanceof Machine && node.dataPlane?.peerInterfaces().includes(name),
  );
  return peer ? "peer" : "link";
}

/** Cables leave a box by the top or bottom edge, in the order of their far ends, so that few cross. */
function anchorOf(plug: Plug, placeOf: (node: Node) => Place): Point & { direction: number } {
  const place = placeOf(plug.node);
  const directionOf = ({ far }: Plug): number => (placeOf(far.node).y > place.y ? 1 : -1);
  const direction = directionOf(plug);
  const slope = ({ far }: Plug): number => {
    const { x, y } = placeOf(far.node);
    return y === place.y ? 1e6 / (x - place.x || 1) : (x - place.x) / Math.abs(y - place.y);
  };
  const edge = [...plug.node.plugs.values()]
    .filter((other) => directionOf(other) === direction)
    .sort((a, b) => slope(a) - slope(b));
  const x = place.x + place.width * ((edge.indexOf(plug) + 0.5) / edge.length - 0.5);
  return { x, y: place.y + (direction * place.height) / 2, direction };
}

function drawCable(cable: Cable, placeOf: (node: Node) => Place): string {
  const [from, to] = [anchorOf(cable.ends[0], placeOf), anchorOf(cable.ends[1], placeOf)];
  const reach = from.direction === to.direction ? Math.min(80, 35 + Math.abs(from.x - to.x) / 15) : 45;
  const points = [
    from,
    { x: from.x, y: from.y + from.direction * reach },
    { x: to.x, y: to.y + to.direction * reach },
    to,
  ];
  const [start, ...curve] = points.map(({ x, y }) => `${x.toFixed(0)},${y.toFixed(0)}`);
  const labels = cable.ends.flatMap(({ node, name }, index) => {
    const { x, y, direction } = index === 0 ? from : to;
    return node instanceof Machine ? [text({ x, y: y + 3 + direction * 8 }, "port", name)] : [];
  });
  return [
    `<path d="M${start} C${curve.join(" ")}" class="${kindOf(cable)}"><title>${escaped(cable.label)}</title></path>`,
    ...labels,
  ].join("\n");
}

function drawLegend(y: number): string[] {
  return Object.entries(LEGEND).flatMap(([kind, meaning], index) => {
    const x = Size.margin + (index * Size.legend) / 4;
    return [`<path d="M${x},${y} h30" class="${kind}"/>`, text({ x: x + 36, y: y + 4 }, "label", meaning)];
  });
}

export function drawSvg(sim: Simulation, title: string): string {
  const { places, labels, width, height } = layOut(rowsOf(sim));
  const placeOf = (node: Node): Place => {
    const place = places.get(node);
    if (place === undefined) throw new Error(`${node.name} is not in the drawing`);
    return place;
  };
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height.toFixed(0)}" viewBox="0 0 ${width} ${height.toFixed(0)}">`,
    `<style>${STYLE}</style>`,
    `<rect width="100%" height="100%" class="page"/>`,
    text({ x: Size.padding, y: 24 }, "title", `${title}, at ${Number((sim.now / 1000).toFixed(3))} s`),
    ...labels,
    ...sim.cables.map((cable) => drawCable(cable, placeOf)),
    ...[...places.values()].map(drawBox),
    ...drawLegend(Math.round(height) - 20),
    "</svg>\n",
  ].join("\n");
}
