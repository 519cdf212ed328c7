/** `show portal` under DRCP: each system's values side by side, with mismatches marked. */
import { type Cell, fields, printable, table } from "../../base/wire/text.js";
import type { DrcpView, LagView, ShareView } from "../../protocols/drcp/view.js";
import { renderWatch } from "./neighbour-watch.js";

/** Longer values are cut; `--json` has them whole. */
const WIDEST = 48;
const DIGEST_DIGITS = 12;

const ROWS: [keyof ShareView, string][] = [
  ["vlans", "VLANs"],
  ["native-vlan", "native VLAN"],
  ["mtu", "MTU"],
  ["partner", "partner"],
  ["active-links", "active link numbers"],
  ["port-algorithm", "port algorithm"],
  ["link-map-digest", "link map"],
  ["service-map-digest", "service map"],
  ["discard-wrong-conversation", "discard wrong"],
  ["gateway-algorithm", "gateway algorithm"],
  ["gateway-map-digest", "gateway map"],
  ["gateway-service-map-digest", "gateway service map"],
  ["gateway-enabled", "gateway enabled"],
  ["gateway-last-resort", "last resort"],
  ["gateway-conversations", "gateway of"],
  ["differ", "differ flags"],
  ["stale", "stale"],
];

function cell(share: ShareView, field: keyof ShareView): Cell {
  const value = share[field];
  if (typeof value !== "string" && (typeof value !== "object" || value === null)) return value;
  const text = String(value);
  if (field.endsWith("digest")) return /^0+$/.test(text) ? null : text.slice(0, DIGEST_DIGITS);
  return text.length <= WIDEST ? text : `${text.slice(0, text.lastIndexOf(",", WIDEST / 2) + 1)}...`;
}

function summary(view: DrcpView): string {
  const own = view["system-id-mac"] === view["portal-mac"] ? "the portal's" : "this system's own";
  return fields([
    ["Protocol", view.protocol],
    ["State", view.state],
    ["Topology", view.topology],
    ["Number", view.number],
    ["System ID", `${view["system-id-mac"]} (${own})`],
    ["Error", view.error],
    ["Links held", view.hold],
  ]);
}

function systems(view: DrcpView): string {
  return table(
    ["NUMBER", "SYSTEM", "VIA", "GATEWAY", "SEQUENCE", "ECHOES", "IN SYNC"],
    view.systems.map((system) => [
      system.number,
      system.mac,
      system.via === null ? "(this system)" : `${system.via}${system.relayed ? ", relayed" : ""}`,
      system["gateway-operational"],
      system["gateway-sequence"],
      system.via === null ? null : system["echoed-sequence"],
      system["gateway-sync"],
    ]),
  );
}

function peerLinks(view: DrcpView): string {
  return table(
    ["PEER LINK", "STATE", "NEIGHBOR", "NUMBER", "ERROR"],
    Object.entries(view["peer-links"]).map(([name, link]) => [
      name,
      link.state,
      link.neighbor,
      link["neighbor-number"],
      link.error ?? (view["error-port"] === name ? view["error-code"] : null),
    ]),
  );
}

function lag(name: string, view: LagView, own: number, detail: boolean): string {
  const columns = view.systems.map(({ number }) => `SYSTEM ${number}${number === own ? " (local)" : ""}`);
  const isWrong = (field: keyof ShareView): boolean =>
    view.mismatches.includes(field) || (field === "stale" && view.systems.some(({ stale }) => stale));
  const rows = ROWS.filter(([field]) => detail || isWrong(field)).map(([field, label]) => [
    label,
    ...view.systems.map((share) => cell(share, field)),
    view.mismatches.includes(field) ? "MISMATCH" : " ",
  ]);
  const notes = [...(view.hold === null ? [] : [`held: ${view.hold}`]), ...view.degradations];
  const title = `LAG ${name} (id ${view.id})`;
  if (rows.length + notes.length === 0) return "";
  return [
    rows.length === 0 ? printable(title) : table([title, ...columns, ""], rows),
    ...notes.map(printable),
  ].join("\n");
}

/** Without `detail`, only what is wrong with a LAG is shown. */
export function render(view: DrcpView, detail = false): string {
  const lags = Object.entries(view.lags).map(([name, each]) => lag(name, each, view.number, detail));
  const sound = lags.filter((text) => text === "").length;
  const foreign = view["foreign-lags"];
  return [
    summary(view),
    view.warnings.map((warning) => `Warning: ${printable(warning)}`).join("\n"),
    systems(view),
    peerLinks(view),
    renderWatch(view),
    ...lags,
    sound > 0 ? `Nothing is wrong with ${sound} of ${lags.length} LAGs; --detail shows their settings.` : "",
    foreign.length > 0 ? `LAG ids that only other systems have: ${foreign.join(", ")}` : "",
  ]
    .filter((part) => part !== "")
    .join("\n\n");
}
