/** Liveness probes, modelled by their outcome: an event that follows a change of path after the probes' delay. */
import type { Event, ProbeTarget } from "../../base/model/events.js";
import type { PortalConfig } from "../../config/schema.js";
import type { World } from "./world.js";

interface Watch {
  readonly target: ProbeTarget;
  alive: boolean;
  /** The event on its way, if the path has changed. */
  pending: Event | null;
}

export class Prober {
  #watches = new Map<string, Watch>();
  #targets: readonly ProbeTarget[] = [];

  constructor(
    private readonly world: World,
    private readonly answers: (target: ProbeTarget) => boolean,
    private readonly report: (event: Event) => void,
  ) {}

  setTargets(targets: readonly ProbeTarget[]): void {
    if (targets === this.#targets) return;
    const known = this.#watches;
    this.#targets = targets;
    this.#watches = new Map();
    for (const target of targets) {
      const key = `${target.link} ${target.system}`;
      this.#watches.set(key, known.get(key) ?? { target, alive: true, pending: null });
      if (!known.delete(key)) this.world.pathsChanged();
    }
    for (const watch of known.values()) watch.pending = null;
  }

  /** A stalled daemon sends no probes, so it counts no misses. */
  pause(): void {
    for (const watch of this.#watches.values()) watch.pending = null;
  }

  review({ interval, misses }: PortalConfig["probe"]): void {
    for (const watch of this.#watches.values()) {
      const alive = this.answers(watch.target);
      if (alive === watch.alive) watch.pending = null;
      else if (watch.pending === null) this.#announce(watch, alive, 1000 * interval, alive ? 0 : misses);
    }
  }

  #announce(watch: Watch, alive: boolean, interval: number, probes: number): void {
    const event: Event = { kind: "liveness", alive, ...watch.target };
    watch.pending = event;
    this.world.clock.after(interval * (probes + this.world.random.next()), () => {
      if (watch.pending !== event) return;
      watch.pending = null;
      watch.alive = alive;
      this.report(event);
    });
  }
}
