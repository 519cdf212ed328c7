/** The Distributed Relay of all LAGs. It redoes only those that a change touches. */
import type { Notice } from "../../base/model/events.js";
import type { Gateway } from "../../base/model/forwarding.js";
import { keep } from "../../base/model/keep.js";
import type { LagDirective, RemoteLag } from "../../portal/protocol.js";
import type { DrcpLag } from "./config.js";
import { foreignGateway } from "./gateway-mode.js";
import { type Conditions, type Holding, LagFunction } from "./lag-function.js";
import type { PortalState } from "./portal-state.js";
import { remoteOf, sharesOf } from "./shares.js";

export class DistributedRelay {
  readonly functions = new Map<number, LagFunction>();
  /** These three are replaced when they change. */
  directives: ReadonlyMap<number, LagDirective> = new Map();
  foreignLags: ReadonlyMap<number, readonly RemoteLag[]> = new Map();
  foreignGateways: ReadonlyMap<number, Gateway> = new Map();
  /** Rises when gateways change. */
  revision = 0;

  private conditions: Conditions | undefined;
  private systems: PortalState["systems"] | undefined;
  private readonly unplanned = new Set<number>();
  private readonly undecided = new Set<number>();
  private readonly waiting = new Set<number>();

  constructor(
    private readonly state: PortalState,
    private readonly restored: Map<number, Holding>,
  ) {}

  setLags(lags: readonly DrcpLag[]): void {
    for (const lag of lags) {
      const known = this.functions.get(lag.id);
      if (known?.local === lag) continue;
      if (known === undefined)
        this.functions.set(lag.id, new LagFunction(lag, this.state, this.restored.get(lag.id)));
      else known.local = lag;
      this.touch(lag.id);
    }
    this.restored.clear();
    if (this.functions.size === lags.length) return;
    const ids = new Set(lags.map(({ id }) => id));
    for (const [id, lagFunction] of this.functions) {
      if (ids.has(id)) continue;
      lagFunction.withdraw();
      this.functions.delete(id);
      this.touch(id);
      this.revision++;
    }
  }

  touch(id: number): void {
    this.unplanned.add(id);
  }

  plan(conditions: Conditions): Notice[] {
    const next = keep(this.conditions, conditions);
    if (next !== this.conditions || this.systems !== this.state.systems) {
      const foreign = this.state.others.flatMap((system) => system.lagIds());
      for (const id of [...this.functions.keys(), ...this.foreignLags.keys(), ...foreign]) this.touch(id);
    }
    this.conditions = next;
    this.systems = this.state.systems;
    const notices = [...this.unplanned].flatMap((id) => {
      this.undecided.add(id);
      return this.functions.get(id)?.plan(next) ?? [];
    });
    this.unplanned.clear();
    return notices;
  }

  decide(mayGain: boolean): void {
    const { conditions } = this;
    const ids = [...new Set([...this.undecided, ...(mayGain ? this.waiting : [])])];
    this.undecided.clear();
    if (conditions === undefined) return;
    this.directives = updated(this.directives, ids, (id) => this.decideOwn(id, conditions, mayGain));
    this.foreignLags = updated(this.foreignLags, ids, (id, old) => {
      const remotes = this.functions.has(id) ? [] : this.remotes(id, conditions);
      return remotes.length > 0 ? keep(old, remotes) : undefined;
    });
    this.foreignGateways = updated(this.foreignGateways, ids, (id, old) => {
      if (!this.foreignLags.has(id)) return undefined;
      const { systems } = this.state;
      return keep(old, foreignGateway(id, sharesOf(systems, id), systems.length, conditions));
    });
  }

  private decideOwn(id: number, conditions: Conditions, mayGain: boolean): LagDirective | undefined {
    const lagFunction = this.functions.get(id);
    this.waiting.delete(id);
    if (lagFunction === undefined) return undefined;
    const gateway = lagFunction.directive?.gateway;
    const directive = lagFunction.decide(conditions, mayGain);
    if (directive.gateway !== gateway) this.revision++;
    if (lagFunction.waiting) this.waiting.add(id);
    return directive;
  }

  private remotes(id: number, { reachable }: Conditions): RemoteLag[] {
    const systems = this.state.others.filter((system) => reachable.some(({ mac }) => mac === system.mac));
    return sharesOf(systems, id).map((share, _, shares) => remoteOf(share, shares, null));
  }
}

/** `map` with the given keys recomputed; `map` itself if none of them changed. */
function updated<T>(
  map: ReadonlyMap<number, T>,
  keys: readonly number[],
  compute: (key: number, old: T | undefined) => T | undefined,
): ReadonlyMap<number, T> {
  let copy: Map<number, T> | undefined;
  for (const key of keys) {
    const value = compute(key, map.get(key));
    if (value === map.get(key)) continue;
    copy ??= new Map(map);
    if (value === undefined) copy.delete(key);
    else copy.set(key, value);
  }
  return copy ?? map;
}
