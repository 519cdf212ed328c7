import { STORM_CLASSES } from "../../base/model/guards.js";
import { fields, table } from "../../base/wire/text.js";
import type { CountersView, InterfaceView } from "../../daemon/control/protocol.js";
import { adviceText } from "../../kernel/nics/advice.js";
import { flapText } from "../../switching/flaps.js";

function duration(seconds: number): string {
  const clock = new Date((Math.floor(seconds) % 86_400) * 1000).toISOString().slice(11, 19);
  return seconds < 86_400 ? clock : `${Math.floor(seconds / 86_400)} d ${clock}`;
}

function pathText({ path }: InterfaceView): string | null {
  if (!path) return null;
  return path.ingress === path.egress ? path.ingress : `${path.ingress} in, ${path.egress} out`;
}

function traffic(view: CountersView): string {
  const columns = ["in-pkts", "in-octets", "out-pkts", "out-octets"] as const;
  const names = new Set([...Object.keys(view.links), ...Object.keys(view.interfaces)]);
  return table(
    ["INTERFACE", "STATE", "PATH", "IN FRAMES", "IN OCTETS", "OUT FRAMES", "OUT OCTETS", "NOTE"],
    [...names].map((name) => {
      const link = view.links[name];
      const counts = columns.map((column) => view.interfaces[name]?.[column]);
      return [name, link?.state, link && pathText(link), ...counts, link?.problem ?? link?.path?.reason];
    }),
  );
}

/** A daemon of an earlier release gives none. */
function advice(view: CountersView): string[] {
  const rows = Object.entries(view.links).flatMap(([name, link]: [string, Partial<InterfaceView>]) => [
    ...(link.advice ?? []).map((each) => [name, adviceText(each)]),
    ...(link["driver-drops"] ? [[name, `its driver dropped ${link["driver-drops"]} frames from XDP`]] : []),
  ]);
  return rows.length === 0 ? [] : [table(["INTERFACE", "ADVICE"], rows)];
}

function controlFrames(view: CountersView): string {
  const columns = ["in-pkts", "in-discards", "out-pkts", "out-errors"] as const;
  return table(
    ["CONTROL FRAMES", "IN", "DISCARDED", "OUT", "SEND ERRORS"],
    Object.entries(view.links).map(([name, { control }]) => [
      name,
      ...columns.map((column) => control[column]),
    ]),
  );
}

function storms(view: CountersView): string[] {
  const rows = Object.entries(view.storms ?? {}).map(([port, drops]) => [
    port,
    ...STORM_CLASSES.map((name) => drops[name]),
  ]);
  return rows.length === 0 ? [] : [table(["STORM DROPS", "BROADCAST", "MULTICAST", "UNKNOWN UNICAST"], rows)];
}

/** Of the many counters that are usually zero, only those that are not. */
function nonZero(heading: string, counts: Record<string, number>): string[] {
  const rows = Object.entries(counts).filter(([, count]) => count > 0);
  return rows.length === 0 ? [] : [table([heading, "COUNT"], rows)];
}

/** A daemon of the first release gives no storms, flapping addresses or longest stall. */
export function render(view: CountersView): string {
  const { system, fdb } = view;
  const stall = (system as Partial<typeof system>)["longest-stall-seconds"];
  return [
    fields([
      ["System", system.mac],
      ["Daemon", `pid ${system.pid}, up ${duration(system["uptime-seconds"])}, ${system.start} start`],
      ["Longest stall", stall === undefined ? null : `${Math.round(stall * 1000)} ms`],
      ["Drained", system.drained],
      ["Addresses", `${fdb.entries} of ${fdb.limit}; ${fdb.moves} moves, ${fdb.refused} refused`],
      ...(fdb.flapping ?? []).map((flap) => ["Flapping", flapText(flap)] as const),
    ]),
    traffic(view),
    ...advice(view),
    controlFrames(view),
    ...nonZero("DROP REASON", view.drops),
    ...storms(view),
    ...nonZero("DATA-PLANE EVENT", view.events),
    ...nonZero("DAEMON EVENT", view.daemon),
  ].join("\n\n");
}
