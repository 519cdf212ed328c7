/** Collects the portal's decisions so that each part keeps its identity until it changes. */
import { same } from "../../base/model/keep.js";
import { LIMITS } from "../../base/model/limits.js";
import type { LagDirective, PortalDecisions, RemoteLag } from "../../portal/protocol.js";
import type { Neighbours } from "./neighbours.js";

export class Decisions {
  private readonly lags = new Map<number, LagDirective>();
  private readonly foreignLags = new Map<number, readonly RemoteLag[]>();
  private lagsChanged = false;
  private foreignChanged = false;
  private neighboursSeen = "";
  private value: PortalDecisions = {
    lags: new Map(),
    foreignLags: new Map(),
    peers: [],
    channelPeers: [],
    probes: [],
  };

  /** MSLAGs of other systems that this one has no room to forward to. */
  get unreachable(): number {
    return this.foreignLags.size - this.value.foreignLags.size;
  }

  get foreign(): PortalDecisions["foreignLags"] {
    return this.value.foreignLags;
  }

  setLag(id: number, directive: LagDirective | null): void {
    if ((this.lags.get(id) ?? null) === directive) return;
    this.foreignChanged ||= directive === null || !this.lags.has(id);
    if (directive === null) this.lags.delete(id);
    else this.lags.set(id, directive);
    this.lagsChanged = true;
  }

  setForeignLag(id: number, remotes: readonly RemoteLag[]): void {
    if (remotes.length === 0 && !this.foreignLags.has(id)) return;
    if (remotes.length === 0) this.foreignLags.delete(id);
    else this.foreignLags.set(id, remotes);
    this.foreignChanged = true;
  }

  current(neighbours: Neighbours, link: string): PortalDecisions {
    if (this.lagsChanged) this.value = { ...this.value, lags: new Map(this.lags) };
    if (this.foreignChanged) {
      const kept = [...this.foreignLags]
        .sort(([a], [b]) => a - b)
        .slice(0, Math.max(0, LIMITS.lags - this.lags.size));
      this.value = { ...this.value, foreignLags: new Map(kept) };
    }
    this.lagsChanged = this.foreignChanged = false;
    const seen = `${neighbours.revision}/${link}`;
    if (seen === this.neighboursSeen) return this.value;
    this.neighboursSeen = seen;
    const peers = neighbours.side.map(({ system }) => ({ system, via: link }));
    const probes = [...neighbours.known.keys()].map((system) => ({ link, system }));
    if (!same(peers, this.value.peers)) this.value = { ...this.value, peers };
    const channelPeers = peers.filter(({ system }) => neighbours.known.get(system)?.channel);
    if (!same(channelPeers, this.value.channelPeers)) this.value = { ...this.value, channelPeers };
    if (!same(probes, this.value.probes)) this.value = { ...this.value, probes };
    return this.value;
  }
}
