/** Finds the largest frame that a peer link really carries there and back, from which padded probes are echoed. */

/** Milliseconds between rounds. */
const Pause = { settled: 2000, searching: 100 } as const;
/** A limit is believed when, of this many rounds with nothing larger, so many have echoed a probe of just that size. */
const Proof = { rounds: 12, echoes: 9 } as const;
/** The payload of the shortest Ethernet frame. */
const SMALLEST = 46;

export class MtuSearch {
  /** The limit that was found; null while there is none below the interface's MTU. */
  limit: number | null = null;
  deadline = -Infinity;
  private search: { best: number; rounds: number; echoes: number } | null = null;
  private begun = false;

  constructor(readonly mtu: number) {}

  /** Takes the largest payload echoed since the last round, or 0, and returns the sizes to try, largest first. */
  round(echoed: number, now: number): number[] {
    if (this.begun) this.learn(echoed);
    this.begun = true;
    const { mtu, limit, search } = this;
    this.deadline = now + (search === null ? Pause.settled : Pause.searching);
    if (search === null) return limit === null ? [mtu] : [...new Set([mtu, limit + 1, limit])];
    // Steps of every size close in on the limit in a few rounds, and a lost probe only costs one more.
    const sizes = [search.best];
    for (let step = 1; search.best + step < mtu; step *= 2) sizes.push(search.best + step);
    return [mtu, ...sizes.reverse()];
  }

  private learn(echoed: number): void {
    const { search } = this;
    if (echoed >= this.mtu) {
      this.limit = this.search = null;
    } else if (echoed === 0) {
      // Not even the ordinary probes came back: the link is dead, and not narrow.
      this.search = null;
    } else if (search === null) {
      if (echoed !== this.limit) this.searchFrom(echoed);
    } else if (echoed > search.best) {
      this.searchFrom(echoed);
    } else {
      search.echoes += Number(echoed === search.best);
      if (++search.rounds < Proof.rounds) return;
      if (search.echoes >= Proof.echoes) this.limit = search.best;
      this.search = null;
    }
  }

  private searchFrom(size: number): void {
    this.search = { best: Math.max(size, SMALLEST), rounds: 0, echoes: 0 };
  }
}
