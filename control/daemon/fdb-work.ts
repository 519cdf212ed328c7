/** Writes and sweeps the data plane's FDB in slices, so that a large table does not stall the protocols. */
import type { Event } from "../base/model/events.js";
import type { Address, FdbChange } from "../base/model/fdb.js";
import type { DataPlane } from "../kernel/dataplane/types.js";

const SLICE = 512;

export class FdbWork {
  /** In order. The first `written` changes of the first list are done. */
  private readonly backlog: (readonly FdbChange[])[] = [];
  private written = 0;
  private hits: Iterator<Address> | null = null;
  private next: NodeJS.Immediate | undefined;

  constructor(
    private readonly dataPlane: Pick<DataPlane, "writeFdb" | "sweepHits">,
    private readonly post: (event: Event) => void,
  ) {}

  /** The first slice is written at once, unless earlier changes are still waiting. */
  write(changes: readonly FdbChange[]): void {
    if (this.backlog.push(changes) === 1) this.writeSlice();
    this.schedule();
  }

  sweep(): void {
    this.hits ??= this.dataPlane.sweepHits()[Symbol.iterator]();
    this.schedule();
  }

  close(): void {
    clearImmediate(this.next);
  }

  private schedule(): void {
    if (this.backlog.length === 0 && this.hits === null) return;
    this.next ??= setImmediate(() => {
      this.next = undefined;
      this.writeSlice();
      this.sweepSlice();
      this.schedule();
    });
  }

  private writeSlice(): void {
    for (let room = SLICE, changes = this.backlog[0]; room > 0 && changes; changes = this.backlog[0]) {
      const slice = changes.slice(this.written, this.written + room);
      const refused = this.dataPlane.writeFdb(slice);
      if (refused.length > 0) this.post({ kind: "fdb-full", addresses: refused });
      room -= slice.length;
      this.written += slice.length;
      if (this.written < changes.length) continue;
      this.backlog.shift();
      this.written = 0;
    }
  }

  private sweepSlice(): void {
    if (this.hits === null) return;
    const addresses: Address[] = [];
    while (this.hits !== null && addresses.length < SLICE) {
      const hit = this.hits.next();
      if (hit.done) this.hits = null;
      else addresses.push(hit.value);
    }
    this.post({ kind: "hits", addresses, more: this.hits !== null });
  }
}
