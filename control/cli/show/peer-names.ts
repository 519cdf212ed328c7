/** Puts the other systems' host names into a view that is about to be shown as text. */
import type { SystemPortalView } from "../../system/views.js";

const MAC = /(peer:)?((?:[0-9a-f]{2}:){5}[0-9a-f]{2})/g;
/** These hold a station's address or an LACP identity, which a system's own MAC may also be. */
const NOT_SYSTEMS = [
  "mac",
  "partner-id",
  "system-id",
  "system-id-mac",
  "portal-mac",
  "channel",
  "differences",
];

export function withPeerNames<T>(view: T, portal: SystemPortalView): T {
  const names = new Map(Object.entries(portal["host-names"] ?? {}));
  const named = (text: string): string =>
    text.replace(MAC, (whole, port: string | undefined, mac: string) => {
      const name = names.get(mac);
      // Some texts have the name already.
      return name === undefined || text.includes(`${name} (${mac})`)
        ? whole
        : port
          ? `peer:${name}`
          : `${name} (${mac})`;
    });
  const visit = (value: unknown, key = "", within = ""): unknown => {
    if (NOT_SYSTEMS.includes(key) && within !== "systems") return value;
    if (typeof value === "string") return named(value);
    if (typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) return value.map((item) => visit(item, key));
    return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, visit(inner, name, key)]));
  };
  return names.size === 0 ? view : (visit(view) as T);
}
