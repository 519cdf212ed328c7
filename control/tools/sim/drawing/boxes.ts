/** What the drawing says about each node, and in which row it stands. */
import type { Node } from "../cable.js";
import { EthernetSwitch } from "../ethernet-switch.js";
import { Machine } from "../machine.js";
import type { Simulation } from "../simulation.js";

export type Tone = "plain" | "formed" | "error" | "off";

export interface Box {
  node: Node;
  lines: string[];
  tone: Tone;
}

export interface Row {
  label: string;
  boxes: Box[];
}

const LINE_LENGTH = 30;

function wrapped(text: string): string[] {
  return text.match(new RegExp(`\\S.{0,${LINE_LENGTH - 1}}(?=\\s|$)|\\S{${LINE_LENGTH}}`, "g")) ?? [];
}

function boxOf(node: Node, now: number): Box {
  if (!(node instanceof Machine))
    return { node, lines: [node instanceof EthernetSwitch ? "switch" : "host"], tone: "plain" };
  if (!node.running) return { node, lines: ["not running"], tone: "off" };
  const { portal, lldp } = node.config;
  if (portal === undefined)
    return { node, lines: [lldp.topology?.["device-type"] ?? "stand-alone"], tone: "plain" };
  const view: { state: string; error: string | null; role?: string; topology?: string } =
    node.system.showPortal(now);
  const identity = portal.protocol === "drcp" ? `drcp system ${portal.number}` : `mslacp ${view.role}`;
  const state =
    view.state === "formed" && portal.protocol === "drcp" ? `formed: ${view.topology}` : view.state;
  const tone = view.error !== null ? "error" : view.state === "formed" ? "formed" : "plain";
  return { node, lines: [identity, state, ...wrapped(view.error ?? "")], tone };
}

function inPortal(node: Node): boolean {
  return node instanceof Machine && node.config.portal !== undefined;
}

/** From the top: what portals lead to, the portals, their partners, and the partners' hosts. */
function tierOf(node: Node): number {
  if (node instanceof Machine) return inPortal(node) ? 1 : 2;
  return node instanceof EthernetSwitch || [...node.plugs.values()].some(({ far }) => inPortal(far.node))
    ? 0
    : 3;
}

function levelOf(node: Node): number | null {
  return node instanceof Machine && node.running ? node.system.discovery.level : null;
}

/** A fabric that Topology Recognition has levels for is drawn by level. */
export function rowsOf(sim: Simulation): Row[] {
  const nodes = [...sim.nodes.values()];
  const byLevel = nodes.some((node) => levelOf(node) !== null);
  const rank = (node: Node): number => (byLevel ? -(levelOf(node) ?? Infinity) : tierOf(node));
  return [...new Set(nodes.map(rank))]
    .sort((a, b) => a - b)
    .map((row) => ({
      label: !byLevel ? "" : row === -Infinity ? "no level" : `level ${-row}`,
      boxes: nodes.filter((node) => rank(node) === row).map((node) => boxOf(node, sim.now)),
    }));
}
