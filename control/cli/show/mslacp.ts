/** `show portal` under MSLACP. */
import { type Cell, fields, printable, table } from "../../base/wire/text.js";
import type { MslacpView, MslagView } from "../../protocols/mslacp/view.js";
import { renderWatch } from "./neighbour-watch.js";

function summary(view: MslacpView): string {
  const { name, up, vlan } = view["peer-link"];
  return fields([
    ["Protocol", view.protocol],
    ["State", view.state],
    ["Role", view.role],
    ["System", `${view.system}, priority ${view.priority}`],
    ["Peer link", `${name}, ${up ? "up" : "down"}${vlan === null ? "" : `, VLAN ${vlan}`}`],
    ["Authentication", view.authentication],
    ["Error", view.error],
    ["Links held", view.hold],
  ]);
}

function links(active: MslagView["active-links"]): string {
  const counts = Object.values(active);
  const total = counts.reduce((sum, count) => sum + count, 0);
  return counts.length > 1 ? `${total} (${counts.join("+")})` : String(total);
}

function mslagRows(view: MslacpView): Cell[][] {
  const own = Object.entries(view.mslags).map(([name, mslag]) => [
    name,
    mslag.id,
    mslag.phase,
    mslag["system-id"],
    mslag.master,
    mslag.backup,
    links(mslag["active-links"]),
  ]);
  const foreign = view["foreign-mslags"].map((mslag) => [
    null,
    mslag.id,
    "not here",
    null,
    null,
    null,
    links(mslag["active-links"]),
  ]);
  return [...own, ...foreign];
}

function forcedRows(view: MslacpView): Cell[][] {
  return Object.entries(view.mslags).flatMap(([name, { ports }]) =>
    ports
      .filter(({ forced }) => forced.length > 0)
      .map((port) => [
        name,
        port.system,
        port.interface ?? `index ${port.index}`,
        port["port-num"],
        port.forced.join(", "),
      ]),
  );
}

function section(headers: string[], rows: Cell[][]): string {
  return rows.length === 0 ? "" : table(headers, rows);
}

export function render(view: MslacpView): string {
  return [
    summary(view),
    view.warnings.map((warning) => `Warning: ${printable(warning)}`).join("\n"),
    section(
      ["NEIGHBOR", "LIVE", "HEARD", "FDB IN SYNC"],
      view.neighbors.map((other) => [
        other.system,
        other.live,
        `${other["last-heard"].toFixed(1)} s ago`,
        other["fdb-synchronized"],
      ]),
    ),
    renderWatch(view),
    section(["LAG", "ID", "ROLE", "SYSTEM ID", "MASTER", "BACKUP", "LINKS IN USE"], mslagRows(view)),
    section(["LAG", "SYSTEM", "PORT", "NUMBER", "FORCED STATE"], forcedRows(view)),
    section(
      ["COUNTER", "FRAMES"],
      Object.entries(view.counters).filter(([, count]) => count > 0),
    ),
  ]
    .filter((part) => part !== "")
    .join("\n\n");
}
