/** Storage for large tables: typed arrays hold a row in a few octets, where an object would take a hundred. */

/** Rows are numbered from 1. */
export const NO_ROW = 0;

type Cells = Uint8Array | Uint16Array | Uint32Array | Float64Array;

/** An array of numbers that grows as it is written. Unwritten rows read as 0. */
export class Column {
  private cells: Cells;

  constructor(private readonly kind: new (length: number) => Cells) {
    this.cells = new kind(16);
  }

  get(row: number): number {
    return this.cells[row] ?? 0;
  }

  set(row: number, value: number): void {
    if (row >= this.cells.length) this.growTo(row + 1);
    this.cells[row] = value;
  }

  /** Sets the rows from `first` on. */
  setAll(first: number, values: ArrayLike<number>): void {
    if (first + values.length > this.cells.length) this.growTo(first + values.length);
    this.cells.set(values, first);
  }

  fill(first: number, count: number, value: number): void {
    if (first + count > this.cells.length) this.growTo(first + count);
    this.cells.fill(value, first, first + count);
  }

  private growTo(length: number): void {
    const larger = new this.kind(Math.max(length, this.cells.length * 2));
    larger.set(this.cells);
    this.cells = larger;
  }
}

/** Hands out row numbers, reusing those given back. */
export class Rows {
  /** No row above this one has been used. */
  last = 0;
  private readonly free: number[] = [];

  get size(): number {
    return this.last - this.free.length;
  }

  take(): number {
    return this.free.pop() ?? ++this.last;
  }

  /** Rows that follow each other and have never been used. Returns the first. */
  takeRun(count: number): number {
    return (this.last += count) - count + 1;
  }

  giveBack(row: number): void {
    this.free.push(row);
  }
}

/** Small numbers for strings, each kept while something refers to it. */
export class Names {
  private readonly rows = new Rows();
  private readonly byName = new Map<string, number>();
  private readonly names: string[] = [];
  private readonly references = new Column(Uint32Array);

  find(name: string): number {
    return this.byName.get(name) ?? NO_ROW;
  }

  nameOf(row: number): string {
    return this.names[row] ?? "";
  }

  inUse(): Iterable<string> {
    return this.byName.keys();
  }

  acquire(name: string, times = 1): number {
    let row = this.find(name);
    if (row === NO_ROW) {
      row = this.rows.take();
      this.byName.set(name, row);
      this.names[row] = name;
    }
    this.references.set(row, this.references.get(row) + times);
    return row;
  }

  release(row: number): void {
    this.references.set(row, this.references.get(row) - 1);
    if (this.references.get(row) > 0) return;
    this.byName.delete(this.nameOf(row));
    this.rows.giveBack(row);
  }
}
