/** Sends padded probes over each interface of each peer link, and reports the paths that are too narrow for them. */
import type { PathMtu, ProbeTarget } from "../base/model/events.js";
import { same } from "../base/model/keep.js";
import { MtuSearch } from "../portal/liveness/mtu-search.js";
import { monotonicNow } from "./clock.js";

/** One interface, toward one system. */
export interface Path extends ProbeTarget {
  interface: string;
  mtu: number;
  /** Sends a probe with a payload of this size. */
  send(size: number): void;
  /** The largest payload that has been echoed since the last call, or 0. */
  takeEchoed(): number;
}

export class PathMtus {
  private searches = new Map<string, { path: Path; search: MtuSearch }>();
  private reported: PathMtu[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly onChange: (paths: PathMtu[]) => void) {}

  /** The paths that it is not given are forgotten. */
  update(paths: readonly Path[]): void {
    const before = this.searches;
    this.searches = new Map(
      paths.map((path) => {
        const key = `${path.system} ${path.interface} ${path.mtu}`;
        return [key, { path, search: before.get(key)?.search ?? new MtuSearch(path.mtu) }];
      }),
    );
    this.schedule();
  }

  close(): void {
    clearTimeout(this.timer);
  }

  private run(): void {
    const now = monotonicNow();
    const all = [...this.searches.values()];
    for (const { path, search } of all) {
      // Those that are nearly due go along, so that many paths cost one wake-up.
      if (search.deadline > now + 20) continue;
      for (const size of search.round(path.takeEchoed(), now)) path.send(size);
    }
    const paths = all.flatMap(({ path: { link, system, interface: name }, search: { limit } }) =>
      limit === null ? [] : [{ link, system, interface: name, mtu: limit }],
    );
    if (!same(paths, this.reported)) this.onChange(paths);
    this.reported = paths;
    this.schedule();
  }

  private schedule(): void {
    clearTimeout(this.timer);
    const now = monotonicNow();
    const deadlines = [...this.searches.values()].map(({ search }) => search.deadline);
    const next = Math.min(...deadlines, this.reported.length > 0 ? now + 1000 : Infinity);
    if (next < Infinity) this.timer = setTimeout(() => this.run(), Math.max(0, next - now));
  }
}
