/** The mirror's neighbours: each that is resolved on a host interface, and each that a route has as its gateway. */
import type { Mac } from "../../../base/wire/mac.js";
import type { Place } from "../layout.js";
import type { Memory } from "./memory.js";
import type { NodeWriter } from "./node-writer.js";
import { Trie } from "./trie.js";

/** Hosts on the links cannot take the routes' room. The kernel is asked about any further one. */
const MOST_NEIGHBOURS = 65_536;

export interface Neighbour {
  ifindex: number;
  /** A string of octets. */
  address: string;
  target: number;
  resolved: boolean;
  /** How many routes have it as their gateway. */
  uses: number;
}

const keyOf = (ifindex: number, address: string): string => `${ifindex} ${address}`;

export class Neighbours {
  resolved = 0;
  private readonly known = new Map<string, Neighbour>();
  private readonly tries = new Map<string, Trie>();

  constructor(
    private readonly memory: Memory,
    private readonly writer: NodeWriter,
  ) {}

  /** The resolved neighbours of one link and family, by address. */
  trieOf(ifindex: number, ipv6: boolean): Trie {
    const key = `${ifindex} ${ipv6}`;
    let trie = this.tries.get(key);
    if (trie === undefined) this.tries.set(key, (trie = new Trie(this.memory, this.writer)));
    return trie;
  }

  /** Null stands for one that is unresolved or gone. */
  update(ifindex: number, address: string, mac: Mac | null): void {
    const wanted = mac !== null && this.resolved < MOST_NEIGHBOURS;
    const neighbour =
      this.known.get(keyOf(ifindex, address)) ?? (wanted ? this.create(ifindex, address) : null);
    if (neighbour === null) return;
    this.placeOf(neighbour).setMac("mac", mac ?? undefined);
    if (neighbour.resolved === (mac !== null)) return;
    neighbour.resolved = mac !== null;
    this.resolved += mac === null ? -1 : 1;
    const octets = Buffer.from(address, "latin1");
    this.trieOf(ifindex, octets.length > 4).set(
      octets,
      8 * octets.length,
      mac === null ? 0 : neighbour.target,
    );
    this.dropIfUnused(neighbour);
  }

  hold(ifindex: number, address: string): Neighbour {
    const neighbour = this.known.get(keyOf(ifindex, address)) ?? this.create(ifindex, address);
    neighbour.uses++;
    return neighbour;
  }

  release(neighbour: Neighbour): void {
    neighbour.uses--;
    this.dropIfUnused(neighbour);
  }

  flush(): void {
    for (const trie of this.tries.values()) trie.flush();
  }

  private create(ifindex: number, address: string): Neighbour {
    const neighbour = { ifindex, address, target: this.memory.targets.take(), resolved: false, uses: 0 };
    const place = this.placeOf(neighbour);
    place.set({ kind: this.memory.layout.constant("TARGET_NEIGHBOUR"), ifindex, mac: 0 });
    place.field("address").bytes.write(address.slice(-4), "latin1");
    this.known.set(keyOf(ifindex, address), neighbour);
    return neighbour;
  }

  private dropIfUnused({ ifindex, address, target, resolved, uses }: Neighbour): void {
    if (resolved || uses > 0) return;
    this.known.delete(keyOf(ifindex, address));
    this.memory.targets.giveBack(target);
  }

  private placeOf({ target }: Neighbour): Place {
    return this.memory.mirror.field("targets").at(target);
  }
}
