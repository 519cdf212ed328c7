/**
 * The shape of the portal, from the paths that the neighbours report.
 *
 * A path names every system beyond a port, so each system of a miscabled portal finds the error by itself.
 * No error is passed on, and so none can circle a ring after its cause is gone.
 */
import type { Mac } from "../../base/wire/mac.js";
import { type Hop, LONGEST_PATH } from "./records.js";

export type Topology = "single" | "pair" | "chain" | "ring";

const ERRORS = {
  loopback: ["loopback", "a peer link leads back to its own system, or two systems have one system.mac"],
  "duplicate-neighbor-number": [
    "duplicate portal system number",
    "two neighbours have the same portal.number",
  ],
  "ring-of-two": ["ring of two systems", "two peer links join the same two systems; make them one LAG"],
  "duplicate-end-number": [
    "duplicate portal system number",
    "both ends of the chain have the same portal.number",
  ],
  "long-chain": ["chain of four or more systems", "a portal has three at most"],
  "long-ring": ["ring of four or more systems", "a portal has three at most"],
  "ring-of-threes": ["ring of a multiple of three systems", "a portal has three at most"],
  "different-portal": ["different portal", "two neighbours differ in portal.mac or portal.system-priority"],
  incompatible: ["incompatible neighbour", ""],
} as const;

export interface TopologyError {
  readonly code: keyof typeof ERRORS;
  /** The peer link on which, or beyond which, the error lies. */
  readonly port: string;
  readonly text: string;
}

/** What is known of one peer link. */
export interface Branch {
  readonly port: string;
  /** The neighbour first; empty without one. In a ring the last hop is this system. */
  readonly hops: readonly Hop[];
  readonly fault: Hop["fault"];
  readonly obstacle: string | null;
}

export interface Route {
  readonly mac: Mac;
  readonly number: number;
  readonly via: string;
  /** It lies behind the neighbour on `via`. */
  readonly relayed: boolean;
}

export interface Survey {
  readonly topology: Topology;
  readonly error: TopologyError | null;
  /** The other systems of the portal, by number. None while there is an error. */
  readonly routes: readonly Route[];
}

type Home = Pick<Hop, "mac" | "number">;

function beyond(home: Home, { hops }: Branch): readonly Hop[] {
  const end = hops.findIndex(({ mac }) => mac === home.mac);
  return end < 0 ? hops : hops.slice(0, end);
}

/** The path to report on one peer link. */
export function pathFor(home: Home, port: string, branches: readonly Branch[]): Hop[] {
  const fault = branches.find((branch) => branch.fault !== null)?.fault ?? null;
  const behind = branches.flatMap((branch) => (branch.port === port ? [] : beyond(home, branch)));
  return [{ mac: home.mac, number: home.number, fault }, ...behind].slice(0, LONGEST_PATH);
}

function errorAt(port: string, code: TopologyError["code"], detail: string = ERRORS[code][1]): TopologyError {
  return { code, port, text: `${ERRORS[code][0]} on peer link ${port}: ${detail}` };
}

function tooLong(home: Home, branches: readonly Branch[]): TopologyError | null {
  const size = 1 + new Set(branches.flatMap((branch) => beyond(home, branch).map(({ mac }) => mac))).size;
  const [longest] = branches.toSorted((a, b) => b.hops.length - a.hops.length);
  if (size <= 3 || longest === undefined) return null;
  if (!branches.every(({ hops }) => hops.at(-1)?.mac === home.mac))
    return errorAt(longest.port, "long-chain");
  return errorAt(longest.port, size % 3 === 0 ? "ring-of-threes" : "long-ring");
}

function duplicateNumber(home: Home, branches: readonly Branch[]): TopologyError | null {
  const clash = (a?: Home, b?: Home): boolean => !!a && !!b && a.number === b.number && a.mac !== b.mac;
  for (const { port, hops } of branches) {
    if (clash(home, hops[0]) || clash(hops[0], hops[1])) return errorAt(port, "duplicate-neighbor-number");
  }
  for (const { port, hops } of branches) {
    const opposite = branches.find((branch) => branch.port !== port)?.hops[0];
    if (clash(home, hops[1]) || clash(hops[0], opposite)) return errorAt(port, "duplicate-end-number");
  }
  return null;
}

function findError(home: Home, branches: readonly Branch[]): TopologyError | null {
  for (const { port, fault } of branches) if (fault !== null) return errorAt(port, fault);
  for (const branch of branches) {
    const fault = beyond(home, branch).find((hop) => hop.fault !== null)?.fault;
    if (fault) return errorAt(branch.port, fault);
  }
  for (const { port, hops } of branches) {
    const twin = branches.some((other) => other.port !== port && other.hops[0]?.mac === hops[0]?.mac);
    if (hops.length > 0 && twin) return errorAt(port, "ring-of-two");
  }
  // A system that cannot be joined may be using the shared identity. Those that have a neighbour keep it.
  if (branches.every(({ hops }) => hops.length === 0)) {
    for (const { port, obstacle } of branches)
      if (obstacle !== null) return errorAt(port, "incompatible", obstacle);
  }
  return tooLong(home, branches) ?? duplicateNumber(home, branches);
}

export function survey(home: Home, branches: readonly Branch[]): Survey {
  const error = findError(home, branches);
  if (error !== null) return { topology: "single", error, routes: [] };
  const routes = new Map<Mac, Route>();
  for (const distance of [0, 1]) {
    for (const branch of branches) {
      const hop = beyond(home, branch)[distance];
      if (hop === undefined || routes.has(hop.mac)) continue;
      routes.set(hop.mac, { mac: hop.mac, number: hop.number, via: branch.port, relayed: distance > 0 });
    }
  }
  const closed = branches.filter(({ hops }) => hops.length > 1).length === 2;
  const topology = (["single", "pair"] as const)[routes.size] ?? (closed ? "ring" : "chain");
  return { topology, error, routes: [...routes.values()].sort((a, b) => a.number - b.number) };
}
