/** Sums the per-CPU counters, and names them after `enum counter` and `enum later_counter`. */
import { STORM_CLASSES, type StormClass } from "../../base/model/guards.js";
import type { BpfMap } from "../linux/bpf-map.js";
import { u32 } from "../linux/bytes.js";
import { constant, enumeration, Place } from "./layout.js";
import type { Programs } from "./programs.js";
import type { Counters } from "./types.js";

type Slots = readonly { name: string; slot: number }[];
type Sum = (find: (cpu: Place) => Place) => number;

export type Detours = Record<"split-headers" | "no-headroom" | "too-long", number>;

const FIRST_COUNTERS = constant("COUNTERS");

const ALL_COUNTERS = [...enumeration("counter"), ...enumeration("later_counter")];

/** DROP_NO_LINK is shown as no-link. */
function shownName(name: string): string {
  return name
    .slice(name.indexOf("_") + 1)
    .toLowerCase()
    .replaceAll("_", "-");
}

export function counterName(index: number): string {
  return shownName(ALL_COUNTERS.find(([, value]) => value === index)?.[0] ?? "DROP_UNKNOWN");
}

function sumOver(map: BpfMap, struct: string): Sum {
  const cpus = (map.lookupPerCpu(u32(0)) ?? []).map((bytes) => Place.of(struct, bytes));
  return (find) => cpus.reduce((total, cpu) => total + find(cpu).value, 0);
}

/** How many frames the driver of the interface in `slot` has made go by tc, as `enum detour` explains. */
export function readDetours({ maps }: Programs, slot: number): Detours {
  const sum = sumOver(maps.detours, "detours");
  const count = (name: string): number => sum((cpu) => cpu.field("interfaces").at(slot).at(constant(name)));
  return {
    "split-headers": count("DETOUR_SPLIT_HEADERS"),
    "no-headroom": count("DETOUR_NO_HEADROOM"),
    "too-long": count("DETOUR_TOO_LONG"),
  };
}

export function readCounters({ maps }: Programs, interfaces: Slots, ports: Slots): Counters {
  const [counted, tallied] = [sumOver(maps.counters, "counters"), sumOver(maps.tallies, "tallies")];
  const valueOf = (index: number): number =>
    index < FIRST_COUNTERS
      ? counted((cpu) => cpu.field("named").at(index))
      : tallied((cpu) => cpu.field("named").at(index - FIRST_COUNTERS));
  const named = (prefix: string): Record<string, number> =>
    Object.fromEntries(
      ALL_COUNTERS.filter(([name]) => name.startsWith(prefix)).map(([name, index]) => [
        shownName(name),
        valueOf(index),
      ]),
    );
  const traffic = (slot: number): Counters["interfaces"][string] => {
    const total = (field: string): number => counted((cpu) => cpu.field("interfaces").at(slot).field(field));
    return {
      "in-pkts": total("in_pkts"),
      "in-octets": total("in_octets"),
      "out-pkts": total("out_pkts"),
      "out-octets": total("out_octets"),
    };
  };
  const storm = (slot: number): Record<StormClass, number> =>
    Object.fromEntries(
      STORM_CLASSES.map((name, index) => [name, tallied((cpu) => cpu.field("storms").at(slot).at(index))]),
    ) as Record<StormClass, number>;
  const storms = ports.map(({ name, slot }) => [name, storm(slot)] as const);
  return {
    interfaces: Object.fromEntries(interfaces.map(({ name, slot }) => [name, traffic(slot)])),
    drops: named("DROP_"),
    events: named("EVENT_"),
    storms: Object.fromEntries(storms.filter(([, drops]) => Object.values(drops).some((count) => count > 0))),
  };
}
