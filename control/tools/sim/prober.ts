/**
 * Liveness probes, by the rules of the real prober under traffic. No frame is sent: each round asks the cables whether one would
 * pass. Rounds are played only while their outcome is in doubt. Times are in milliseconds.
 */
import type { Event, ProbeTarget } from "../../base/model/events.js";
import type { Mac } from "../../base/wire/mac.js";
import type { PortalConfig } from "../../config/schema.js";
import type { Plug } from "./cable.js";
import type { World } from "./world.js";

/** After a round with no sign of life, each round has this many probes, spread over it. */
const BURST = 4;
/** A gap that ended makes the prober wait longer, for this long, and at most this many times `misses`. */
const Patience = { lasts: 10_000, most: 10 } as const;

/** The way to a probed system, and what is at its end. */
export interface ProbePath {
  readonly out: readonly Plug[];
  readonly back: readonly Plug[];
  /** Its data plane answers with a refusal. */
  readonly fenced: boolean;
  /** What its own prober sends to this system. */
  sends(): "probes" | "refusals" | "nothing";
}

class Watch {
  alive = true;
  /** Rounds in a row with no sign of life. */
  empty = 0;
  /** It was given up for silence, and nothing has come since. */
  deaf = false;
  /** A frame from the system has arrived in this round. */
  heard = false;
  /** So has an echo, and what the system's own prober sends. */
  answered = false;
  theirs: ReturnType<ProbePath["sends"]> = "nothing";
  gap = { rounds: 0, at: -Infinity };
  path: ProbePath | null = null;
  playing = false;

  constructor(public target: ProbeTarget) {}
}

function passes(plugs: readonly Plug[]): boolean {
  return plugs.every((plug) => plug.wouldPass());
}

export class Prober {
  #watches = new Map<string, Watch>();
  #targets: readonly ProbeTarget[] = [];
  #playing = 0;

  constructor(
    private readonly world: World,
    private readonly owner: {
      /** Undefined while the daemon is stalled: it sends no probes, so it counts no misses. */
      settings(): PortalConfig["probe"] | undefined;
      pathTo(target: ProbeTarget): ProbePath | null;
      report(event: Event): void;
    },
  ) {}

  setTargets(targets: readonly ProbeTarget[]): void {
    if (targets === this.#targets) return;
    const known = this.#watches;
    this.#targets = targets;
    this.#watches = new Map();
    for (const target of targets) {
      const key = keyOf(target);
      const watch = known.get(key) ?? new Watch(target);
      if (!known.has(key) || watch.target.shunned !== target.shunned) this.world.pathsChanged();
      watch.target = target;
      this.#watches.set(key, watch);
    }
    if (known.size > this.#watches.size) this.world.pathsChanged();
  }

  /** What this prober sends to a system. */
  sendsTo(target: ProbeTarget): ReturnType<ProbePath["sends"]> {
    const watch = this.#watches.get(keyOf(target));
    if (watch === undefined || this.owner.settings() === undefined) return "nothing";
    return watch.target.shunned === true || watch.deaf ? "refusals" : "probes";
  }

  /** Any frame from a system is a sign of life. */
  hear(origin: () => { link: string | undefined; system: Mac }): void {
    if (this.#playing === 0) return;
    const { link = "", system } = origin();
    const watch = this.#watches.get(keyOf({ link, system }));
    if (watch?.playing) watch.heard = true;
  }

  review(): void {
    const settings = this.owner.settings();
    if (settings === undefined) return;
    for (const watch of this.#watches.values()) {
      watch.path = this.owner.pathTo(watch.target);
      if (watch.playing || this.#isForegone(watch)) continue;
      watch.playing = true;
      this.#playing++;
      this.world.clock.after(1000 * settings.interval * this.world.random.next(), () =>
        this.#play(watch, true),
      );
    }
  }

  /** Whether further rounds could change nothing. */
  #isForegone({ path, alive, empty, deaf }: Watch): boolean {
    if (path === null) return deaf;
    if ([...path.out, ...path.back].some((plug) => plug.isErratic)) return false;
    if (!passes(path.back)) return deaf;
    const answers = passes(path.out) && !path.fenced && path.sends() !== "refusals";
    return answers
      ? alive && empty === 0
      : !alive && deaf === (!passes(path.out) && path.sends() === "nothing");
  }

  /** `partial`: the round began before the path changed, when a system that was alive still answered. */
  #play(watch: Watch, partial = false): void {
    const settings = this.owner.settings();
    const watched = settings !== undefined && this.#watches.get(keyOf(watch.target)) === watch;
    watch.heard ||= partial && watch.alive;
    if (watched) this.#round(watch, settings.misses);
    if (watched && !this.#isForegone(watch)) return this.#await(watch, 1000 * settings.interval);
    watch.playing = false;
    this.#playing--;
  }

  /** A full queue would drop probes that were sent together alike. */
  #await(watch: Watch, interval: number): void {
    const { clock } = this.world;
    for (let extra = 1; watch.empty > 0 && extra < BURST; extra++)
      clock.after((interval * extra) / BURST, () => this.#probe(watch));
    clock.after(interval, () => this.#play(watch));
  }

  #probe(watch: Watch): void {
    const { path } = watch;
    if (path === null) return;
    watch.answered ||= passes(path.out) && passes(path.back);
    if (passes(path.back)) watch.theirs = path.sends();
  }

  #round(watch: Watch, misses: number): void {
    const { path, gap } = watch;
    const { now } = this.world.clock;
    this.#probe(watch);
    const { answered, theirs } = watch;
    [watch.answered, watch.theirs] = [false, "nothing"];
    const sign = watch.heard || answered || theirs !== "nothing";
    const recent = now - gap.at < Patience.lasts ? gap.rounds : 0;
    if (sign && watch.alive && watch.empty >= Math.max(1, recent))
      watch.gap = { rounds: watch.empty, at: now };
    watch.empty = sign ? 0 : watch.empty + 1;
    watch.heard = false;
    const deaf = watch.empty >= Math.min(Math.max(misses, 3 * recent + 2), Patience.most * misses);
    if (deaf !== watch.deaf) this.world.pathsChanged();
    watch.deaf = deaf;
    const refused = theirs === "refusals" || (answered && path?.fenced === true);
    const alive = !refused && !deaf && (watch.alive || answered);
    if (alive === watch.alive) return;
    watch.alive = alive;
    this.owner.report({ kind: "liveness", alive, link: watch.target.link, system: watch.target.system });
  }
}

function keyOf({ link, system }: ProbeTarget): string {
  return `${link} ${system}`;
}
