/** Follows every copy of a data frame, and catches loops, duplicates and reflections. */
import type { DataFrame, Envelope } from "../../base/model/forward.js";
import type { World } from "./world.js";

const MOST_HOPS = 64;

export interface Hop {
  readonly node: string;
  readonly interface: string;
  /** The frame came in bare, not in a peer link's envelope. */
  readonly bare: boolean;
  readonly envelope?: Envelope;
}

/** One copy of a packet on its way. */
export interface Copy {
  readonly packet: Packet;
  readonly frame: DataFrame;
  readonly path: readonly Hop[];
}

function route(path: readonly Hop[]): string {
  return path.map((hop) => `${hop.node}:${hop.interface}`).join(" > ");
}

/**
 * Whether the node at `index` only passed the frame on: up to its gateway, or in the envelope that it came in. The
 * network may yet bring it the same frame, where that is joined elsewhere or shares the peer link.
 */
function onlyPassedOn(path: readonly Hop[], index: number): boolean {
  const [arrived, left] = [path[index]?.envelope, path[index + 1]?.envelope];
  return left !== undefined && (left.kind === "up" || left.source === arrived?.source);
}

export class Packet {
  /** The hosts and host interfaces that a copy reached, each with its path. */
  readonly deliveries = new Map<string, readonly Hop[]>();
  /** The switched tag with which it reached each. */
  readonly tags = new Map<string, number | null>();
  /** Copies that ended elsewhere, as `node: reason`. */
  readonly drops: string[] = [];
  readonly #cables = new Map<string, object | undefined>();

  constructor(
    private readonly world: World,
    readonly description: string,
  ) {}

  /** The path of `copy` once a node has taken it in, or null if the copy must be stopped. */
  admit(copy: Copy, node: string, ingress: string): readonly Hop[] | null {
    const { envelope } = copy.frame;
    const bare = envelope === undefined;
    const path = [...copy.path, { node, interface: ingress, bare, ...(envelope && { envelope }) }];
    // Inside a portal a frame may pass a system twice: on its way up to the gateway, and down again.
    const before = bare
      ? copy.path.findLastIndex((hop, at) => hop.node === node && !onlyPassedOn(path, at))
      : -1;
    if (before < 0 && path.length <= MOST_HOPS) return path;
    const between = copy.path.slice(before + 1).filter((hop) => hop.bare).length;
    const invariant = before >= 0 && between <= 1 ? "reflection" : "loop";
    this.world.violate(invariant, `${this.description} went ${route(path)}`);
    return null;
  }

  /** A host that has got another `cable` since the first copy may get a second, as it would from any bridged network. */
  deliver(endpoint: string, path: readonly Hop[], tag: number | null, cable?: object): void {
    const first = this.#cables.get(endpoint) === cable ? this.deliveries.get(endpoint) : undefined;
    this.#cables.set(endpoint, cable);
    this.tags.set(endpoint, tag);
    if (first === undefined) this.deliveries.set(endpoint, path);
    else this.world.violate("duplicate", `${this.description} came by ${route(first)} and by ${route(path)}`);
  }

  drop(node: string, reason: string): void {
    this.drops.push(`${node}: ${reason}`);
  }
}

/** It is meant to come round, so it breaks no invariant. It takes each way once. */
export class LoopProbe extends Packet {
  readonly #ways = new Set<string>();

  constructor(
    world: World,
    readonly payload: Buffer,
  ) {
    super(world, "loop probe");
  }

  override admit({ frame, path }: Copy, node: string, ingress: string): readonly Hop[] | null {
    const way = [node, ingress, frame.tag, frame.envelope?.kind, frame.envelope?.destination].join();
    if (this.#ways.has(way)) return null;
    this.#ways.add(way);
    return path;
  }

  override deliver(): void {
    // Hosts ignore it.
  }
}
