/** What the BPF maps hold. It outlives a daemon, but not a machine's crash. */
import { type Address, addressKey, type FdbChange, type FdbEntry } from "../../base/model/fdb.js";
import { type DataFrame, forward, type Outcome } from "../../base/model/forward.js";
import type { ForwardingState } from "../../base/model/forwarding.js";
import type { Clock } from "./clock.js";

export class ModelDataPlane {
  readonly fdb = new Map<string, FdbEntry>();
  /** Infinity while a daemon keeps renewing the lease. */
  leaseEnd = Infinity;
  readonly #hits = new Map<string, Address>();

  constructor(
    private readonly clock: Clock,
    public state: ForwardingState,
  ) {}

  get leaseHolds(): boolean {
    return this.clock.now < this.leaseEnd;
  }

  readonly lookup = (address: Address): FdbEntry | undefined => this.fdb.get(addressKey(address));

  /** In the outcome, `seen` is left only if the daemon must hear of it. */
  forward(ingress: string, frame: DataFrame): Outcome {
    const outcome = forward(this, ingress, frame);
    if (outcome.seen === null) return outcome;
    const key = addressKey(outcome.seen);
    const known = this.fdb.get(key);
    if (known?.port === outcome.seen.port) this.#hits.set(key, known);
    else if (known?.static !== true) return outcome;
    return { ...outcome, seen: null };
  }

  writeFdb(changes: readonly FdbChange[]): void {
    for (const change of changes) {
      if (change.port === null) this.fdb.delete(addressKey(change));
      else this.fdb.set(addressKey(change), change);
    }
  }

  sweepHits(): Address[] {
    const addresses = [...this.#hits.values()];
    this.#hits.clear();
    return addresses;
  }

  /** The interfaces of a peer link (or of all) on which frames pass now. */
  peerInterfaces(link?: string): string[] {
    return this.state.ports.flatMap((port) => {
      if (port.kind === "host" || port.vlans !== "peer-link" || port.name !== (link ?? port.name)) return [];
      if (port.kind === "single") return port.open ? [port.name] : [];
      return port.members.filter((member) => member.collecting).map((member) => member.name);
    });
  }
}
