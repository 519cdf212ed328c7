import type { AddressIndex } from "./address-index.js";

/** Rows visited in one step: a few milliseconds' work if every one of them changes. */
const SLICE = 2048;

/** Passes over the whole table, made in slices so that no failover waits for one. */
export class Walks {
  private readonly pending: { visit: (row: number) => void; next: number }[] = [];

  constructor(private readonly index: AddressIndex) {}

  get busy(): boolean {
    return this.pending.length > 0;
  }

  /** A small table is walked at once. `visit` may be given free rows, which have no claims. */
  start(visit: (row: number) => void): void {
    if (this.pending.push({ visit, next: 1 }) === 1) this.advance();
  }

  advance(): void {
    for (let left = SLICE, walk = this.pending[0]; walk !== undefined && left > 0; walk = this.pending[0]) {
      for (; left > 0 && walk.next <= this.index.lastRow; left--) walk.visit(walk.next++);
      if (walk.next > this.index.lastRow) this.pending.shift();
    }
  }
}
