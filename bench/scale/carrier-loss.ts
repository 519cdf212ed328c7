/** Cuts a link, and watches the pinned maps until no conversation leaves by it. */
import { InterfaceTable } from "../../control/kernel/dataplane/interface-table.js";
import { Place } from "../../control/kernel/dataplane/layout.js";
import { Programs } from "../../control/kernel/dataplane/programs.js";
import { getLink, setLink } from "../../control/kernel/linux/links.js";
import { Netlink } from "../../control/kernel/linux/netlink.js";
import type { Cable, Xlag } from "../../control/tools/lab/index.js";

const GIVE_UP = 5000;
const NAP = 0.05;
const napping = new Int32Array(new SharedArrayBuffer(4));

/** In milliseconds from the start of the call that cuts the link. */
export interface CarrierLoss {
  /** When the call returned. The maps are looked at only afterwards. */
  cut: number;
  updated: number;
}

function usesInterface(programs: Programs, name: string): () => boolean {
  const slot = new InterfaceTable(programs).slotOf(name);
  const port = programs.state.field("ports").at(programs.state.field("interfaces").at(slot).get("port"));
  const tables = Place.of("tables", programs.maps.tables.mmap(), port.get("next"));
  const choices = ["links", "local_links"].map((table) => tables.field(table).halfWords);
  return () => choices.some((table) => table.includes(slot));
}

/** Leaves the cable cut. */
export function timeCarrierLoss(system: Xlag, { near, far }: Cable): CarrierLoss {
  const programs = new Programs(system.pinDir);
  const netlink = new Netlink("route", far.namespace.path);
  try {
    const inUse = usesInterface(programs, near.name);
    const link = getLink(far.name, netlink);
    if (link === null || !inUse()) throw new Error(`${near.name} is not in use`);
    const start = performance.now();
    setLink(link.ifindex, { up: false }, netlink);
    const cut = performance.now() - start;
    while (inUse()) {
      if (performance.now() - start > GIVE_UP) throw new Error(`the maps still use ${near.name}`);
      Atomics.wait(napping, 0, 0, NAP);
    }
    return { cut, updated: performance.now() - start };
  } finally {
    netlink.close();
    programs.close();
  }
}
