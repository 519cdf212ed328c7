/**
 * Follows whether frames that this system sends into the tunnels can arrive. Endpoints alone do not show that:
 * an FRR that was killed leaves them behind, and its successor starts by removing the routes.
 */
import { call, Chore, type Job, Jobs } from "../../kernel/linux/jobs.js";
import type { Closable } from "../../kernel/linux/native.js";
import { watchIpv4Routes } from "../../kernel/linux/underlay.js";
import type { BridgeTable } from "../../portal/evpn/bridge-table.js";
import type { EvpnConfig } from "../../portal/evpn/config.js";
import type { Reach } from "../../portal/evpn/standing.js";

/** Milliseconds from the first endpoint with a route until the system sends, in which FRR installs the rest. */
const CONVERGENCE_TIME = 500;
/** A burst of changes is looked at once in this many milliseconds. */
const BETWEEN_LOOKS = 10;
const MOST_ASKED = 256;

export interface UnderlayHooks {
  config(): EvpnConfig;
  /** Null until the bridges have been read. */
  table(): BridgeTable | null;
  onChange(): void;
  onError(error: unknown): void;
}

export class Underlay {
  private due: NodeJS.Timeout | undefined;
  private converging: NodeJS.Timeout | undefined;
  private readonly jobs = new Jobs();
  private readonly looking = new Chore(
    this.jobs,
    () => this.look(),
    (error) => this.hooks.onError(error),
  );
  private readonly routes: Closable = watchIpv4Routes(() => this.check());

  constructor(
    private readonly hooks: UnderlayHooks,
    public reach: Reach,
  ) {}

  /** Call it when the endpoints may have changed, and now and then. */
  check(): void {
    this.due ??= setTimeout(() => {
      this.due = undefined;
      void this.looking.request();
    }, BETWEEN_LOOKS);
  }

  close(): void {
    clearTimeout(this.due);
    clearTimeout(this.converging);
    this.jobs.close();
    this.routes.close();
  }

  private *look(): Job {
    const endpoints = this.hooks.table()?.someEndpoints(MOST_ASKED);
    if (endpoints === undefined) return;
    const { address, uplinks } = this.hooks.config();
    if (endpoints.length === 0) this.set("no-endpoint");
    else if (!(yield* call("reachesAny", address, endpoints, uplinks))) this.set("no-route");
    else if (this.reach !== "reached" && this.reach !== "converging") {
      this.set("converging");
      this.converging = setTimeout(() => this.set("reached"), CONVERGENCE_TIME);
    }
  }

  private set(reach: Reach): void {
    clearTimeout(this.converging);
    this.reach = reach;
    this.hooks.onChange();
  }
}
