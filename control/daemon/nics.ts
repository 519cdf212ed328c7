/**
 * What hardware needs and a virtual interface does not: a new look at it when its driver's settings change, and a
 * count of the frames that its driver drops. Without hardware it holds no socket and no program.
 */
import { messageOf } from "../kernel/linux/errors.js";
import { watchEthtool } from "../kernel/linux/ethtool-events.js";
import { call, Chore, type Job, Jobs } from "../kernel/linux/jobs.js";
import type { Link } from "../kernel/linux/links.js";
import type { Closable } from "../kernel/linux/native.js";
import { DriverDrops, type Drops, NO_DROPS } from "../kernel/nics/driver-drops.js";
import type { Journal } from "./journal.js";

export class Nics {
  private links: ReadonlyMap<string, Link> = new Map();
  private readonly down = new Set<string>();
  private opened = false;
  private events: Closable | undefined;
  private counters: DriverDrops | undefined;
  private readonly jobs = new Jobs();
  private readonly following = new Chore(
    this.jobs,
    () => this.follow(),
    (error) => this.journal.warn("daemon", `frames that drivers drop are not counted: ${messageOf(error)}`),
  );

  /** `attach` has the data plane look at the interfaces again. */
  constructor(
    private readonly attach: () => unknown,
    private readonly journal: Journal,
  ) {}

  sync(links: ReadonlyMap<string, Link>): void {
    this.links = links;
    if (this.opened || [...links.values()].some(({ kind }) => kind === null)) void this.following.request();
  }

  /** A NIC that refused XDP while it was down may take it once it is up. */
  onRead(name: string, link: Link | undefined): void {
    if (link?.up === false) this.down.add(name);
    else if (this.down.delete(name) && link?.kind === null && link.xdp === null) this.attach();
  }

  get drops(): Drops {
    return this.counters?.total ?? NO_DROPS;
  }

  /** The frames that XDP forwarded to an interface, and its driver did not take. */
  refusedBy(name: string): number {
    const link = this.links.get(name);
    return (link && this.counters?.of(link.ifindex)["transmit-failed"]) ?? 0;
  }

  close(): void {
    this.jobs.close();
    this.events?.close();
    this.counters?.close();
  }

  private get ifindexes(): Set<number> {
    return new Set([...this.links.values()].map(({ ifindex }) => ifindex));
  }

  private *follow(): Job {
    if (!this.opened) {
      this.opened = true;
      const group = yield* call("ethtoolGroup");
      if (group !== null) this.events = watchEthtool(group, (changed) => this.onSettings(changed));
      this.counters = yield* DriverDrops.open();
    }
    this.counters?.watch(this.ifindexes);
  }

  private onSettings(changed: number[] | "any"): void {
    const { ifindexes } = this;
    if (changed === "any" || changed.some((ifindex) => ifindexes.has(ifindex))) this.attach();
  }
}
