import { type Cell, fields, printable, table } from "../../base/wire/text.js";
import type { UnknownTlv } from "../../protocols/lldp/lldpdu.js";
import type { LldpPortView, LldpView, NeighborView } from "../../protocols/lldp/view.js";
import { renderDcbx } from "./dcbx.js";

function header(view: LldpView): string {
  const level = `${view.level ?? "unknown"} (${view["device-type"]})`;
  return fields([
    ["System", view["system-name"]],
    ["Chassis ID", view["chassis-id"]],
    ["Level", view["device-type"] === null ? "topology recognition is off" : level],
  ]);
}

function neighborCells(neighbor: NeighborView): Cell[] {
  return [
    neighbor["system-name"],
    neighbor["chassis-id"],
    neighbor["port-id"],
    neighbor["management-addresses"][0]?.address,
    `${neighbor["expires-in"]}/${neighbor.ttl}${neighbor.stale ? " stale" : ""}`,
    neighbor.topology && (neighbor.topology.level ?? "unknown"),
  ];
}

function portRows(name: string, port: LldpPortView): Cell[][] {
  const own = [name, port.link, port.orientation];
  const neighbors =
    port.neighbors.length > 0 ? port.neighbors.map(neighborCells) : [Array<Cell>(6).fill(null)];
  return neighbors.map((cells) => [...own, ...cells]);
}

function unknownTlvCells(tlv: UnknownTlv): Cell[] {
  return [tlv.type, tlv.oui, tlv.subtype, tlv.discarded ? `${tlv.value} (${tlv.discarded})` : tlv.value];
}

function portWarnings(name: string, port: LldpPortView): string[] {
  const { "frame-discard": discarded } = port.counters;
  return [
    ...(port["too-many-neighbors"] ? [`${name}: some neighbours are ignored; raise lldp.max-neighbors`] : []),
    ...(discarded > 0
      ? [`${name}: frames discarded: ${discarded}; the last reason: ${port["last-discard"]}`]
      : []),
  ];
}

export function render(view: LldpView): string {
  const ports = Object.entries(view.ports);
  if (ports.length === 0) return `${header(view)}\n\nLLDP runs on no interface.`;
  const unknown = ports.flatMap(([name, { neighbors }]) =>
    neighbors.flatMap((neighbor) =>
      neighbor["unknown-tlvs"].map((tlv) => [name, neighbor["chassis-id"], ...unknownTlvCells(tlv)]),
    ),
  );
  const warnings = [
    ...view.warnings.map(({ lag, message }) => `${lag}: ${message}`),
    ...ports.flatMap(([name, port]) => portWarnings(name, port)),
  ];
  return [
    header(view),
    table(
      ["PORT", "LINK", "ORIENTATION", "NEIGHBOUR", "CHASSIS ID", "PORT ID", "ADDRESS", "TTL", "LEVEL"],
      ports.flatMap(([name, port]) => portRows(name, port)),
    ),
    unknown.length > 0 &&
      `Unknown TLVs\n${table(["PORT", "CHASSIS ID", "TYPE", "OUI", "SUBTYPE", "VALUE"], unknown)}`,
    ...ports.map(([name, { dcbx }]) => dcbx && renderDcbx(name, dcbx)),
    warnings.map((warning) => printable(`Warning: ${warning}`)).join("\n"),
  ]
    .filter(Boolean)
    .join("\n\n");
}
