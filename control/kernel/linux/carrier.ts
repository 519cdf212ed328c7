/** Notices changes of carrier without the delay of up to a second that link events can have. */
import { readFileSync } from "node:fs";
import { unless } from "./errors.js";
import type { Link } from "./links.js";
import { native } from "./native.js";
import { sharedNetlink } from "./netlink.js";

/**
 * The kernel sends a link event at once, unless it has sent one within the last second. So polling hurries for that
 * long after each event. The rest of the time it covers only the events that another network namespace has delayed,
 * or that wait for the network lock, and can take its time. All are milliseconds.
 */
const HURRY_TIME = 1100;
const SHORTEST_PERIOD = 1;
const LONGEST_PERIOD = 100;
const PERIOD_PER_LINK = 0.6;
/** Without traffic late news loses nothing, so a calm period is then this many times as long. */
const IDLE_FACTOR = 4;
/** Of a core. */
const SHARE_IN_A_HURRY = 0.12;

let ownSysfs: string | null | undefined;

function mountSysfs(): string | null {
  try {
    return `/proc/self/fd/${native.mountSysfs()}`;
  } catch {
    // It takes CAP_SYS_ADMIN.
    return null;
  }
}

/**
 * The link's folder in sysfs, which can be read without the kernel's network lock. /sys shows the network namespace
 * that it was mounted in, which may be another, so a process that is allowed to mounts its own.
 */
function sysfsFolder({ name, ifindex, mac }: Link): string | null {
  if (ownSysfs === undefined) ownSysfs = mountSysfs();
  const folder = `${ownSysfs ?? "/sys"}/class/net/${name}`;
  if (ownSysfs !== null) return folder;
  const read = (file: string): string | null =>
    unless(["ENOENT", "ENOTDIR", "EACCES", "EINVAL", "ENODEV"], () =>
      readFileSync(`${folder}/${file}`, "latin1").trim(),
    );
  return read("ifindex") === String(ifindex) && read("address") === mac ? folder : null;
}

/** Polls on a thread of its own. */
export class CarrierWatcher {
  private readonly watched = new Map<string, { id: number; link: Link }>();
  private readonly names = new Map<number, string>();
  private nextId = 0;
  private readonly thread;

  /** `onChange` gets the link as it was before the change. */
  constructor(onChange: (link: Link) => void) {
    const pace = [SHORTEST_PERIOD, LONGEST_PERIOD, PERIOD_PER_LINK, SHARE_IN_A_HURRY] as const;
    this.thread = new native.CarrierWatcher(sharedNetlink("route").fd, ...pace, (id) => {
      const link = this.watched.get(this.names.get(id) ?? "")?.link;
      if (link === undefined) return;
      this.forget(link.name);
      this.hurry();
      onChange(link);
    });
  }

  /** Reports once, when the link's carrier is no longer as in this reading of it. */
  watch(link: Link): void {
    const { name, ifindex, carrier, carrierLosses, carrierGains } = link;
    const known = this.watched.get(name)?.link;
    const sameCounts = known?.carrierLosses === carrierLosses && known.carrierGains === carrierGains;
    if (sameCounts && known.ifindex === ifindex && known.carrier === carrier) return;
    this.forget(name);
    const id = (this.nextId = (this.nextId + 1) >>> 0);
    const folder = sysfsFolder(link);
    // Asking the driver takes that lock, so any NIC's reset then delays the news.
    if (folder === null) this.thread.set(id, name, Number(carrier));
    else if (carrier) this.thread.set(id, `${folder}/carrier_down_count`, carrierLosses);
    else this.thread.set(id, `${folder}/carrier_up_count`, carrierGains);
    this.watched.set(name, { id, link });
    this.names.set(id, name);
  }

  forget(name: string): void {
    const id = this.watched.get(name)?.id;
    if (id === undefined) return;
    this.thread.remove(id);
    this.watched.delete(name);
    this.names.delete(id);
  }

  /** Call it on any link event. The next may be late, so polling is faster for a while. */
  hurry(): void {
    this.thread.hurry(HURRY_TIME);
  }

  /** `traffic` is an octet that something sets for any frame forwarded. It must stay mapped until `close`. */
  restWithout(traffic: Uint8Array): void {
    this.thread.restWithout(traffic, IDLE_FACTOR);
  }

  close(): void {
    this.watched.clear();
    this.thread.close();
  }
}
