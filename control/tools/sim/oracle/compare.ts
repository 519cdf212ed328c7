/** Compares the fate of test frames with what one switch would have done with them. */
import type { VlanMembership } from "../../../base/model/forwarding.js";
import { hasVlan } from "../../../base/model/guards.js";
import type { Host } from "../host.js";
import type { Packet } from "../packet.js";
import type { Complaint } from "../world.js";
import type { Knowledge } from "./ideal-fdb.js";

/** A working port of the ideal switch, and the host that sees all that leaves by it. */
export interface Outlet {
  place: string;
  host: Host;
  /** Each setting that some system has for it. The portal may follow any, but only one. */
  settings: readonly VlanMembership[];
}

export interface TestFrame {
  packet: Packet;
  from: Outlet;
  tag: number | null;
  /** What the switch knows of the destination in a VLAN. */
  knowledge(vlan: number): Knowledge;
}

type Choice = ReadonlyMap<Outlet, VlanMembership>;

function choicesFor([first, ...rest]: readonly Outlet[]): Choice[] {
  if (first === undefined) return [new Map()];
  return choicesFor(rest).flatMap((choice) => first.settings.map((one) => new Map(choice).set(first, one)));
}

function belief({ places, mayFlood }: Knowledge): string {
  if (places.length === 0) return "one switch would flood it";
  return `one switch would send it to ${places.join(" or ")}${mayFlood ? ", or flood it" : ""}`;
}

function faultOf(frame: TestFrame, choice: Choice): Complaint | null {
  const { packet, from } = frame;
  const ingress = choice.get(from);
  const wanted = frame.tag ?? ingress?.native ?? 0;
  const vlan = ingress !== undefined && hasVlan(ingress, wanted) ? wanted : 0;
  const inVlan = [...choice].filter(([outlet, vlans]) => outlet !== from && hasVlan(vlans, vlan));
  const exits = inVlan.map(([outlet]) => outlet);
  const reached = ({ host }: Outlet): boolean => packet.deliveries.has(host.name);
  for (const [outlet, vlans] of choice) {
    const tag = packet.tags.get(outlet.host.name);
    if (tag === undefined || (exits.includes(outlet) && (tag ?? vlans.native) === vlan)) continue;
    const how = tag === null ? "untagged" : `in VLAN ${tag}`;
    return { invariant: "leaked", detail: `${packet.description} reached ${outlet.host.name} ${how}` };
  }
  const knowledge = frame.knowledge(vlan);
  // An entry goes with its port, and with its port's VLAN.
  const open = [...choice].filter(
    ([{ place }, vlans]) => knowledge.places.includes(place) && hasVlan(vlans, vlan),
  );
  const places = open.map(([{ place }]) => place);
  const mayFlood = knowledge.mayFlood || places.length < knowledge.places.length;
  const ways = places.length > 0 ? places.map((one) => exits.filter(({ place }) => place === one)) : [exits];
  const told = `${packet.description}: ${belief({ places, mayFlood })}`;
  const missed = ways.map((way) => way.find((outlet) => !reached(outlet)));
  if (!missed.includes(undefined)) {
    const detail = `${told}, but it did not reach ${missed[0]?.host.name} (${packet.drops.join(", ")})`;
    return { invariant: "undelivered", detail };
  }
  const extra = mayFlood ? undefined : exits.find((one) => reached(one) && !places.includes(one.place));
  return extra ? { invariant: "flooded", detail: `${told}, but it reached ${extra.host.name}` } : null;
}

/** Null if one choice of settings explains every frame; else a fault under the choice that explains most. */
export function compare(outlets: readonly Outlet[], frames: readonly TestFrame[]): Complaint | null {
  const faults = choicesFor(outlets).map((choice) => frames.flatMap((frame) => faultOf(frame, choice) ?? []));
  return faults.sort((a, b) => a.length - b.length)[0]?.[0] ?? null;
}
