/** What the lab and its traffic process say to each other. */
import type { Mac } from "../../../base/wire/mac.js";

export interface StreamPlan {
  /** Indexes into the plan's interfaces. */
  sender: number;
  receivers: number[];
  source: Mac;
  destination: Mac;
  vlan: number | null;
  arrivesOn: number | null;
  /** Of the IP packet, so at most the MTU. */
  size: number;
  /** The frames take turns among this many UDP port pairs. */
  flows: number;
}

export interface TrafficPlan {
  /** Tells this run's frames from stragglers of another. */
  run: number;
  interfaces: { namespace: string; name: string }[];
  streams: StreamPlan[];
  /** The most frames that one stream sends. */
  frames: number;
  /** Frames a second in each stream. If null, the next frames leave when the last have arrived. */
  rate: number | null;
  /** How many milliseconds to wait for a frame before going on without it. */
  patience: number;
}

export interface Tally {
  sent: number;
  /** First copies that reached a receiver they were meant for. */
  delivered: number;
  lost: number;
  duplicated: number;
  changed: number;
  /** Frames that arrived after a later one of the same flow. */
  reordered: number;
  /** Frames that came back to their sender. */
  reflected: number;
  /** Frames that reached a host they were not meant for, as unicast does until its address is learned. */
  stray: number;
  /** The longest time, in milliseconds, from sending the first frame of a run of losses to the end of that run. */
  outage: number;
}

export interface StreamTally extends Tally {
  /** Describes the first changed frame. */
  specimen: string | null;
}

export type TrafficCommand = { kind: "start"; plan: TrafficPlan } | { kind: "stop"; run: number };

export type TrafficNews =
  | { kind: "started"; run: number }
  | { kind: "finished"; run: number; tallies: StreamTally[] }
  | { kind: "failed"; run: number; reason: string };
