/** Reads the ring by which the programs show frames to the daemon. */
import type { Tap } from "../../base/model/guards.js";
import type { InterfaceTable } from "./interface-table.js";
import { constant, Place, structType } from "./layout.js";
import type { PortSlots } from "./port-slots.js";
import type { Stray } from "./types.js";

const payloadOf = (tap: Place): Buffer => tap.field("payload").bytes.subarray(0, tap.get("length"));

function guardTap(tap: Place, port: string): Tap {
  const [kind, vlan] = [tap.get("kind"), tap.get("vlan")];
  if (kind === constant("TAP_BPDU")) return { kind: "bpdu", port };
  if (kind === constant("TAP_FLOODS")) return { kind: "floods", port, vlan };
  if (kind === constant("TAP_STORM")) return { kind: "storm", port, vlan };
  return { kind: "probe", port, tag: vlan, payload: payloadOf(tap) };
}

export function readTaps(
  records: Buffer,
  ports: PortSlots,
  interfaces: InterfaceTable,
): { taps: Tap[]; strays: Stray[] } {
  const [taps, strays]: [Tap[], Stray[]] = [[], []];
  for (let index = 0; index < records.length / structType("tap").size; index++) {
    const tap = Place.of("tap", records, index);
    if (tap.get("kind") !== constant("TAP_STRAY"))
      taps.push(guardTap(tap, ports.nameOf(tap.get("port")) ?? ""));
    else strays.push({ interface: interfaces.nameOf(tap.get("port")), header: payloadOf(tap) });
  }
  return { taps, strays };
}
