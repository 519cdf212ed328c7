/** DCBX in `show lldp`: the configured, the peer's, the negotiated and the applied values, side by side. */
import { type Cell, printable, table } from "../../base/wire/text.js";
import type { Application, EtsTables } from "../../protocols/lldp/dcbx/parameters.js";
import type { DcbxView, EtsView, PfcView } from "../../protocols/lldp/dcbx/view.js";

type Applied = NonNullable<DcbxView["device"]>["values"];

const ETS_TABLES = ["priority-classes", "bandwidth", "algorithms"] as const;

const PEER_NOTES = {
  present: "",
  none: ", no peer",
  several: ", no peer since the port has several neighbours",
} as const;

function list(items: readonly (string | number)[] | null | undefined): Cell {
  return items && (items.join(",") || "none");
}

/** Classes at the end that are strict are left out, as they may be in the configuration. */
function etsTable(items: readonly (string | number)[] | undefined): Cell {
  return items?.join(",").replace(/(,strict)+$/, "");
}

function applications(entries: readonly Application[] | null | undefined): Cell {
  const number = ({ selector, protocol }: Application): string =>
    selector === "ethertype" ? `0x${protocol.toString(16).padStart(4, "0")}` : String(protocol);
  return list(entries?.map((entry) => `${entry.selector}:${number(entry)}=${entry.priority}`));
}

function pfcRows(pfc: PfcView, applied: Applied): Cell[][] {
  const values = [pfc.configured, pfc.peer, pfc, applied.pfc].map((each) => list(each?.priorities));
  return [
    ["PFC willing", pfc.willing, pfc.peer?.willing, null, null],
    ["PFC capability", pfc.configured.capability, pfc.peer?.capability, null, null],
    ["PFC priorities", ...values],
  ];
}

function etsRows(ets: EtsView, applied: Applied): Cell[][] {
  const row = (
    label: string,
    key: keyof EtsTables,
    columns: (Partial<EtsTables> | null | undefined)[],
  ): Cell[] => [label, ...columns.map((tables) => etsTable(tables?.[key]))];
  const recommending = ets.recommend || ets.peer.recommended ? ETS_TABLES : [];
  return [
    ["ETS willing", ets.willing, ets.peer.willing, null, null],
    ...ETS_TABLES.map((key) =>
      row(`ETS ${key}`, key, [ets.configured, ets.peer.operational, ets, applied.ets]),
    ),
    ...recommending.map((key) =>
      row(`Recommended ${key}`, key, [ets.recommend, ets.peer.recommended, null, null]),
    ),
  ];
}

function remarks({ pfc, ets, device }: DcbxView): string[] {
  const lines: string[] = [];
  if (pfc?.refused) lines.push(`The peer's PFC values are not adopted: ${pfc.refused}.`);
  if (pfc?.mismatch) lines.push("Mismatch: the two ends pause different priorities.");
  if (ets?.refused) lines.push(`The peer's ETS recommendation is not adopted: ${ets.refused}.`);
  if (device?.reason) lines.push(`Not applied: ${device.reason}.`);
  return lines;
}

export function renderDcbx(port: string, dcbx: DcbxView): string {
  const applied = dcbx.device?.values ?? {};
  const own = dcbx.applications;
  const entries = own && [own.entries, own.peer, own.entries, applied.applications].map(applications);
  const rows = [
    ...(dcbx.pfc ? pfcRows(dcbx.pfc, applied) : []),
    ...(dcbx.ets ? etsRows(dcbx.ets, applied) : []),
    ...(entries ? [["Applications", ...entries]] : []),
  ];
  return [
    printable(`DCBX on ${port} (${dcbx.dialect}${PEER_NOTES[dcbx.peer]})`),
    table(["PARAMETER", "CONFIGURED", "PEER", "NEGOTIATED", "APPLIED"], rows),
    ...remarks(dcbx).map(printable),
  ].join("\n");
}
