/** Wakes a core at its deadline, and catches one that would keep the daemon spinning. */
import type { World } from "./world.js";

const MOST_TICKS_AT_ONCE = 100;

export interface Sleeper {
  readonly name: string;
  deadline(): number;
  tick(): void;
}

export class Alarm {
  #setFor = Infinity;
  #ticks = { time: NaN, count: 0 };

  constructor(
    private readonly world: World,
    private readonly sleeper: Sleeper,
  ) {}

  /** An alarm that is too early stays, and sets itself again: that is cheaper than cancelling it. */
  set(): void {
    const deadline = this.sleeper.deadline();
    if (deadline >= this.#setFor) return;
    this.#setFor = deadline;
    this.world.clock.at(deadline, () => deadline === this.#setFor && this.#ring());
  }

  #ring(): void {
    const { now } = this.world.clock;
    this.#setFor = Infinity;
    if (this.sleeper.deadline() > now) return this.set();
    this.#ticks = { time: now, count: now === this.#ticks.time ? this.#ticks.count + 1 : 1 };
    if (this.#ticks.count <= MOST_TICKS_AT_ONCE) this.sleeper.tick();
    else this.world.violate("stuck-timer", `ticks do not move the deadline of ${this.sleeper.name}`);
  }
}
