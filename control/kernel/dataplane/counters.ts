/** Sums the per-CPU counters, and names them after `enum counter`. */
import type { BpfMap } from "../linux/bpf-map.js";
import { u32 } from "../linux/bytes.js";
import { enumeration, Place } from "./layout.js";
import type { Counters } from "./types.js";

export function readCounters(map: BpfMap, interfaces: readonly { name: string; slot: number }[]): Counters {
  const cpus = (map.lookupPerCpu(u32(0)) ?? []).map((bytes) => Place.of("counters", bytes));
  const sum = (read: (cpu: Place) => number): number => cpus.reduce((total, cpu) => total + read(cpu), 0);
  const named = (prefix: string): Record<string, number> =>
    Object.fromEntries(
      [...enumeration("counter")]
        .filter(([name]) => name.startsWith(prefix))
        .map(([name, index]) => [
          name.slice(prefix.length).toLowerCase().replaceAll("_", "-"),
          sum((cpu) => cpu.field("named").at(index).value),
        ]),
    );
  const traffic = (slot: number): Counters["interfaces"][string] => {
    const total = (field: string): number => sum((cpu) => cpu.field("interfaces").at(slot).get(field));
    return {
      "in-pkts": total("in_pkts"),
      "in-octets": total("in_octets"),
      "out-pkts": total("out_pkts"),
      "out-octets": total("out_octets"),
    };
  };
  return {
    interfaces: Object.fromEntries(interfaces.map(({ name, slot }) => [name, traffic(slot)])),
    drops: named("DROP_"),
    events: named("EVENT_"),
  };
}
