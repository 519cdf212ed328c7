/** Virtual time, in milliseconds. Actions due at the same time run in the order they were scheduled. */
interface Entry {
  time: number;
  order: number;
  action: () => void;
}

function earlier(a: Entry, b: Entry): boolean {
  return a.time < b.time || (a.time === b.time && a.order < b.order);
}

export class Clock {
  now = 0;
  /** A binary heap. */
  readonly #entries: Entry[] = [];
  #scheduled = 0;

  at(time: number, action: () => void): void {
    const entry = { time: Math.max(time, this.now), order: this.#scheduled++, action };
    let place = this.#entries.length;
    while (place > 0) {
      const parent = this.#entries[(place - 1) >> 1];
      if (parent === undefined || earlier(parent, entry)) break;
      this.#entries[place] = parent;
      place = (place - 1) >> 1;
    }
    this.#entries[place] = entry;
  }

  after(delay: number, action: () => void): void {
    this.at(this.now + delay, action);
  }

  /** Runs the next action. If none is due by `limit`, moves to `limit` and returns false. */
  step(limit: number): boolean {
    const [next] = this.#entries;
    if (next === undefined || next.time > limit) {
      this.now = limit;
      return false;
    }
    this.#removeFirst();
    this.now = next.time;
    next.action();
    return true;
  }

  #removeFirst(): void {
    const last = this.#entries.pop();
    if (last === undefined || this.#entries.length === 0) return;
    let place = 0;
    for (;;) {
      const left = this.#entries[2 * place + 1];
      const right = this.#entries[2 * place + 2];
      const child = left !== undefined && right !== undefined && earlier(right, left) ? right : left;
      if (child === undefined || earlier(last, child)) break;
      this.#entries[place] = child;
      place = 2 * place + (child === left ? 1 : 2);
    }
    this.#entries[place] = last;
  }
}
