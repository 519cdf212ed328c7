/** How long Topology Recognition takes to converge. The real LLDP cores run on a virtual clock, over 1 ms cables. */
import { type Cable, Graph, isHost } from "../../test/unit/protocols/lldp/topology/graph.js";
import type { Table } from "../table.js";

const SIZES = [100, 1000];
/** Shorter than the interval between periodic LLDPDUs, so the count of frames is that of the event alone. */
const WINDOW = 20_000;
/** By then the fast start is over and every credit has returned. */
const QUIET = 8000;

function names(prefix: string, count: number): string[] {
  return Array.from({ length: count }, (_, at) => `${prefix}${at}`);
}

/** Four cores, and pods of two spines and four ToRs; the other nodes are hosts. */
function clos(nodes: number): Cable[] {
  const pods = Math.floor(nodes / 24);
  const tors = names("tor", 4 * pods);
  return [
    ...names("host", nodes - 4 - 6 * pods).map((host, at): Cable => [host, `tor${at % tors.length}`]),
    ...tors.flatMap((tor, at) => [0, 1].map((side): Cable => [tor, `spine${2 * (at >> 2) + side}`])),
    ...names("spine", 2 * pods).flatMap((spine) => names("core", 4).map((core): Cable => [spine, core])),
  ];
}

/** Rows of ten bridges, joined both ways, with one host at a corner: deep, and full of rings. */
function grid(nodes: number): Cable[] {
  const links = names("s", nodes - 1).flatMap((name, at): Cable[] => [
    ...(at % 10 > 0 ? [[`s${at - 1}`, name] as const] : []),
    ...(at >= 10 ? [[`s${at - 10}`, name] as const] : []),
  ]);
  return [["host0", "s0"], ...links];
}

function measure(graph: Graph, event: () => void): number[] {
  const frames = graph.fabric.sent.length;
  const started = process.cpuUsage();
  event();
  const settled = graph.settle(WINDOW);
  const { user, system } = process.cpuUsage(started);
  if (settled === Infinity) throw new Error("the levels did not converge");
  return [settled, graph.fabric.sent.length - frames, Math.round((user + system) / 1000)];
}

function rowsFor(
  shape: string,
  cables: Cable[],
  failure: string,
  fails: (cable: Cable) => boolean,
): Table["rows"] {
  const row = (event: string, act: (graph: Graph) => void, started: boolean): Table["rows"][number] => {
    const graph = new Graph(cables);
    if (started) graph.start().fabric.run(QUIET);
    return [shape, graph.nodes.size, event, ...measure(graph, () => act(graph))];
  };
  const cut = (chosen: (cable: Cable) => boolean) => (graph: Graph) =>
    cables.filter(chosen).forEach((cable) => graph.cut(cable));
  return [
    row("all start at once", (graph) => graph.start(), false),
    row(failure, cut(fails), true),
    row(
      "every end station goes",
      cut(([lower]) => isHost(lower)),
      true,
    ),
  ];
}

export function run(progress: (text: string) => void): Promise<Table[]> {
  const rows = SIZES.flatMap((nodes) => {
    progress(`${nodes} nodes`);
    return [
      ...rowsFor("Clos", clos(nodes), "a spine loses its ToRs", ([, upper]) => upper === "spine0"),
      ...rowsFor("grid", grid(nodes), "a link by the corner fails", (cable) => cable.join() === "s0,s1"),
    ];
  });
  const columns = [
    "fabric",
    "nodes",
    "event",
    "converged (simulated ms)",
    "LLDPDUs",
    "CPU for all nodes (ms)",
  ];
  return Promise.resolve([{ title: "Topology Recognition", columns, rows }]);
}
