/**
 * The maps that outlive a daemon. Each has a version of its own, which ends its pin's name.
 *
 * A released layout never changes under its version. What needs more room gets a further map, or a new version
 * of a map that is not vital. An earlier release then still finds all that it knows, and unpins the rest.
 */
interface PinnedMap {
  version: number;
  /**
   * A data plane that lacks a vital map cannot be adopted. Any other map is created beside the adopted ones. It
   * has its initial content when the programs first read it, so that must mean "forward as if this map did not exist".
   */
  vital: boolean;
  /** The section of a map that the programs read as a variable. */
  section?: string;
}

export const PINNED_MAPS = {
  state: { version: 1, vital: true, section: ".bss" },
  tables: { version: 1, vital: true },
  fdb: { version: 1, vital: true },
  labels: { version: 1, vital: true },
  counters: { version: 1, vital: false },
  services: { version: 1, vital: true },
  shared: { version: 1, vital: true },
  sightings: { version: 1, vital: false },
  routes: { version: 1, vital: false },
  router: { version: 1, vital: false },
  handover: { version: 1, vital: false },
  heard: { version: 1, vital: false, section: ".bss.heard" },
  guards: { version: 1, vital: false, section: ".bss.guards" },
  gateways: { version: 1, vital: false, section: ".bss.gateways" },
  taps: { version: 1, vital: false },
  tallies: { version: 1, vital: false },
  framing: { version: 1, vital: false, section: ".data.framing" },
  observers: { version: 1, vital: false, section: ".bss.observers" },
  specimens: { version: 1, vital: false },
  rings: { version: 1, vital: false },
  detours: { version: 1, vital: false },
} satisfies Record<string, PinnedMap>;

export type MapName = keyof typeof PINNED_MAPS;
export const MAP_NAMES = Object.keys(PINNED_MAPS) as MapName[];

export function mapPin(name: MapName): string {
  return `xlag_map_${name}_v${PINNED_MAPS[name].version}`;
}

export function nameInObject(name: MapName): string {
  const { section }: PinnedMap = PINNED_MAPS[name];
  return section ?? `xlag_${name}`;
}

/** The maps to take over from among these pins: none unless all the vital ones are there. */
export function adoptableMaps(pins: readonly string[]): MapName[] {
  const present = MAP_NAMES.filter((name) => pins.includes(mapPin(name)));
  return MAP_NAMES.every((name) => present.includes(name) || !PINNED_MAPS[name].vital) ? present : [];
}
