/** How a machine keeps partners off links that do not forward: the daemon's dark members, and its sentry. */
import type { Config } from "../../config/schema.js";
import { farewellAfter } from "../../protocols/lacp/farewell.js";
import type { Plug } from "./cable.js";
import type { World } from "./world.js";

/** For this many milliseconds after it was raised, a link without carrier still counts as dark. */
const WAKING_TIME = 10_000;

function staticMembers(config: Config, which: "all" | "multi-chassis"): string[] {
  const lags = Object.values(config.lags).filter(({ id }) => which === "all" || id !== undefined);
  return lags.flatMap(({ members, lacp }) => (lacp.mode === "off" ? members : []));
}

export class Withdrawals {
  /** When each link that was raised stops counting as dark. */
  readonly #waking = new Map<string, number>();
  readonly #lowered = new Set<string>();
  readonly #lastLacpdus = new Map<string, Buffer>();

  constructor(
    private readonly world: World,
    private readonly plugs: ReadonlyMap<string, Plug>,
    private readonly report: (name: string) => void,
  ) {}

  /** The system is told that such a link is up, so that the reason for holding it does not go away. */
  isDark(name: string): boolean {
    const plug = this.plugs.get(name);
    if (plug?.cable.up === true) this.#waking.delete(name);
    return this.#lowered.has(name) || this.world.clock.now < (this.#waking.get(name) ?? 0);
  }

  /** Follows the system's `darkMembers`. A link without carrier is left alone. */
  update(wanted: ReadonlySet<string>): void {
    const { clock } = this.world;
    for (const name of wanted) if (this.plugs.get(name)?.cable.up === true) this.#set(name, true);
    for (const name of this.#lowered) {
      if (wanted.has(name)) continue;
      this.#waking.set(name, clock.now + WAKING_TIME);
      clock.after(WAKING_TIME, () => this.report(name));
      this.#set(name, false);
    }
  }

  /** Show it the slow-protocol frames that the daemon sends. */
  sent(name: string, frame: Buffer): void {
    this.#lastLacpdus.set(name, frame);
  }

  leaseRanOut(config: Config): void {
    for (const { id, members } of Object.values(config.lags)) {
      for (const name of id === undefined ? [] : members) {
        const last = this.#lastLacpdus.get(name);
        const farewell = last && farewellAfter(last);
        if (farewell) this.plugs.get(name)?.send(farewell);
      }
    }
    for (const name of staticMembers(config, "multi-chassis")) this.#set(name, true);
  }

  /** `xlag stop`. */
  stopped(config: Config): void {
    for (const name of staticMembers(config, "all")) this.#set(name, true);
  }

  /** A machine starts with all its links up. */
  reset(): void {
    for (const name of this.#lowered) this.#set(name, false);
    this.#waking.clear();
    this.#lastLacpdus.clear();
  }

  #set(name: string, dark: boolean): void {
    const plug = this.plugs.get(name);
    if (dark) this.#lowered.add(name);
    else this.#lowered.delete(name);
    if (plug === undefined) return;
    plug.dark = dark;
    plug.cable.updateCarrier();
  }
}
