/**
 * What the control socket carries. A client sends one line of JSON, `{ version, ...request }`, and reads
 * one line of JSON in reply.
 */
import type { Notice } from "../../base/model/events.js";
import type { FdbEntry } from "../../base/model/fdb.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { OffloadView } from "../../kernel/dataplane/routing/view.js";
import type { Counters, InterfacePath } from "../../kernel/dataplane/types.js";
import type { Advice } from "../../kernel/nics/advice.js";
import type { GatewaysView } from "../../portal/gateway/view.js";
import type { EvpnView } from "../../portal/evpn/standing.js";
import type { LldpView } from "../../protocols/lldp/view.js";
import type { Flap } from "../../switching/flaps.js";
import type { LoopsView } from "../../switching/loops/view.js";
import type { ExplainRequest, ExplainView } from "../../system/explain.js";
import type { LagsView, SystemPortalView } from "../../system/views.js";
import type { StatusView } from "../status.js";

export const CONTROL_VERSION = 1;
export const CONTROL_SOCKET = "control.sock";
/** For `system.read-group`. */
export const READ_SOCKET = "read.sock";

/** Frames to and from the daemon itself. */
export type ControlCounters = Record<"in-pkts" | "in-discards" | "out-pkts" | "out-errors", number>;

export interface InterfaceView {
  state: "up" | "down" | "absent";
  /** Why an interface that exists counts as absent. */
  problem: string | null;
  /** Null for an interface that is absent or not switched. */
  path: InterfacePath | null;
  /** What only an operator can mend. */
  advice: Advice[];
  /** Frames that XDP forwarded to it, and that its driver dropped. */
  "driver-drops": number;
  control: ControlCounters;
}

export interface CountersView extends Counters {
  system: {
    mac: Mac;
    pid: number;
    "pin-dir": string;
    "uptime-seconds": number;
    start: "cold" | "adopted";
    drained: boolean;
    /** The longest time for which the event loop could not run. */
    "longest-stall-seconds": number;
  };
  fdb: {
    entries: number;
    limit: number;
    moves: number;
    refused: number;
    "damped-moves": number;
    flapping: Flap[];
  };
  /** Every interface that the configuration names. */
  links: Record<string, InterfaceView>;
  /** Things that happened to the daemon, such as reloads and lapsed leases. */
  daemon: Record<string, number>;
}

export interface HistoryEntry extends Notice {
  /** Rises by one with each entry. */
  sequence: number;
  /** ISO 8601, by the wall clock. */
  time: string;
}

export interface Views {
  status: StatusView;
  /** As it runs, without its keys. */
  config: Config;
  lags: LagsView;
  portal: SystemPortalView;
  fdb: FdbEntry[];
  lldp: LldpView;
  loops: LoopsView;
  evpn: EvpnView;
  gateways: GatewaysView;
  offload: OffloadView;
  counters: CountersView;
  /** Oldest first. */
  events: HistoryEntry[];
}

export type Request =
  | { command: "show"; view: keyof Views }
  | { command: "reload" }
  | { command: "stop" }
  | { command: "drain"; on: boolean }
  | { command: "clear-fdb"; port?: string; vlan?: number }
  | { command: "clear-counters" }
  | { command: "explain"; frame: ExplainRequest };

interface Results {
  reload: { changed: boolean; warnings: string[] };
  stop: null;
  drain: { changed: boolean };
  "clear-fdb": { removed: number };
  "clear-counters": null;
  explain: ExplainView;
}

export type ResultOf<R extends Request> = R extends { view: infer V extends keyof Views }
  ? Views[V]
  : Results[Exclude<R["command"], "show">];

export type Reply = { ok: true; result: unknown } | { ok: false; error: string };
