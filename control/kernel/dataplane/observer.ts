/**
 * Has the programs copy frames into a ring, for a capture or for the sFlow sampler. It needs only the pinned maps, so a
 * capture runs in a process of its own and costs the daemon nothing. bpf/observe/observers.h is the other half.
 */
import { closeSync } from "node:fs";
import { join } from "node:path";
import { VLAN_TAG } from "../../base/wire/ethernet.js";
import { builtFile } from "../built.js";
import { BpfMap, MapType } from "../linux/bpf-map.js";
import { loadObject } from "../linux/bpf-program.js";
import { u32, u8 } from "../linux/bytes.js";
import { call, type Job } from "../linux/jobs.js";
import { native } from "../linux/native.js";
import { bindPacketSocket } from "../linux/packet-socket.js";
import { attachProgram, Family, SOCK_RAW } from "../linux/socket.js";
import { counterName } from "./counters.js";
import { constant, Place, structType } from "./layout.js";
import { mapPin, nameInObject } from "./pinned-maps.js";

export const LONGEST_OBSERVED = constant("LONGEST_OBSERVED");
export const MOST_CAPTURES = constant("OBSERVERS") - 1;

const SAMPLER = constant("SAMPLER");
const SLOTS = constant("INTERFACE_SLOTS");
const HOOKS = { xdp: constant("OBSERVE_IN_XDP"), tc: constant("OBSERVE_IN_TC") };
const KINDS = ["in", "out", "drop"] as const;
const HEADER = structType("observation").size;
const MAPS = ["state", "labels", "observers", "rings"] as const;
const EVERY_INTERFACE = 0;
const ADDRESSES = 12;
/** Nanoseconds for which the programs go on copying after `renew`. */
const LEASE = 5_000_000_000n;

/** The interfaces to observe, each with the hook at which its frames arrive. */
export type Observed = ReadonlyMap<string, keyof typeof HOOKS>;

export interface ObserverSettings {
  /** The most octets of a frame. */
  snap: number;
  /** A power of two, of whole pages. */
  ringOctets: number;
  /** Makes it the one sampler, which takes one arriving frame in so many. */
  oneIn?: number;
  /** Only the frames that are dropped. */
  drops?: boolean;
}

export interface Observation {
  /** CLOCK_MONOTONIC, in nanoseconds. */
  time: bigint;
  interface: string;
  kind: (typeof KINDS)[number];
  /** Why it was dropped. */
  reason: string | null;
  /** Of the whole frame, of which `frame` may be only the start. */
  length: number;
  frame: Buffer;
}

type Maps = Record<(typeof MAPS)[number], BpfMap>;

function openMaps(pinDir: string): Maps {
  const maps = MAPS.flatMap((name) => BpfMap.pinned(join(pinDir, mapPin(name))) ?? []);
  if (maps.length === MAPS.length)
    return Object.fromEntries(MAPS.map((name, at) => [name, maps[at]])) as Maps;
  for (const map of maps) map.close();
  throw new Error(`no data plane that can copy frames is pinned in ${pinDir}`);
}

function withTag(frame: Buffer, type: number, tci: number): Buffer {
  const tag = Buffer.of(type >> 8, type, tci >> 8, tci);
  return frame.length < ADDRESSES
    ? frame
    : Buffer.concat([frame.subarray(0, ADDRESSES), tag, frame.subarray(ADDRESSES)]);
}

export class Observer {
  private readonly maps: Maps;
  private readonly index: number;
  private readonly on: Place;
  private readonly place: Place;
  /** The word that holds the lease, and what this observer last wrote to it. */
  private readonly lease: { word: BigUint64Array; until: bigint };
  private readonly ring: BpfMap;
  private readonly reader: InstanceType<typeof native.Ring>;
  /** By slot. A slot keeps its name while records of it may be waiting. */
  private readonly names = new Map<number, string>();
  private socket: number | null = null;

  /** It copies nothing until `start` has ended and `renew` has been called. */
  constructor(
    private readonly pinDir: string,
    private readonly settings: ObserverSettings,
  ) {
    const { snap, ringOctets, oneIn, drops = false } = settings;
    this.maps = openMaps(pinDir);
    const observers = Place.of("observers", this.maps.observers.mmap());
    const wordOf = (index: number): BigUint64Array => {
      const { buffer, byteOffset } = observers.field("each").at(index).field("until").bytes;
      return new BigUint64Array(buffer, byteOffset, 1);
    };
    const now = process.hrtime.bigint();
    const claims = (index: number): boolean => {
      const until = Atomics.load(wordOf(index), 0);
      const free = until < now || index === SAMPLER;
      return free && Atomics.compareExchange(wordOf(index), 0, until, now + LEASE) === until;
    };
    const captures = Array.from({ length: MOST_CAPTURES }, (_, at) => SAMPLER + 1 + at);
    const index = (oneIn === undefined ? captures : [SAMPLER]).find(claims);
    if (index === undefined) {
      this.closeMaps();
      throw new Error(`${MOST_CAPTURES} captures are running already; end one of them`);
    }
    this.index = index;
    this.lease = { word: wordOf(index), until: now + LEASE };
    this.on = observers.field("on").at(index);
    this.on.value = 0;
    this.place = observers.field("each").at(index);
    this.place.set({ missed: 0, snap, drops, chance: Math.round(2 ** 32 / (oneIn ?? 1)) - 1 });
    const shape = { type: MapType.ringBuffer, keySize: 0, valueSize: 0, maxEntries: ringOctets, flags: 0 };
    this.ring = BpfMap.create("xlag_observed", shape);
    this.reader = new native.Ring(this.ring.fd);
  }

  /** Frames for which the ring had no room. */
  get missed(): number {
    return this.place.get("missed");
  }

  /** False once the data plane that it observes is gone. */
  get isPinned(): boolean {
    const pinned = BpfMap.pinned(join(this.pinDir, mapPin("observers")));
    pinned?.close();
    return pinned?.info.id === this.maps.observers.info.id;
  }

  *start(): Job {
    yield* call("setInnerMap", this.maps.rings.fd, u32(this.index), u32(this.ring.fd));
  }

  /** Also copies the frames that leave by tc or from this machine's sockets, in the namespace at `netns`. */
  seeOutgoing(netns?: string): void {
    const shared = (["state", "observers", "rings"] as const).map((name) => [
      nameInObject(name),
      this.maps[name].fd,
    ]);
    const fds = loadObject({
      path: builtFile("xlag-outgoing.bpf.o"),
      shared: Object.fromEntries(shared) as Record<string, number>,
      maps: [".data.own"],
      programs: ["xlag_outgoing"],
    });
    try {
      new BpfMap(fds[".data.own"]).update(u32(0), u8(1 << this.index));
      this.socket = native.openSocket(Family.packet, SOCK_RAW, 0, netns);
      attachProgram(this.socket, fds.xlag_outgoing);
      bindPacketSocket(this.socket, EVERY_INTERFACE);
    } finally {
      for (const fd of Object.values(fds)) closeSync(fd);
    }
  }

  /**
   * Call it every second. It also finds interfaces that have changed their slots. False if this observer was so
   * late that another has taken its place.
   */
  renew(observed: Observed): boolean {
    if (!this.moveLease(process.hrtime.bigint() + LEASE)) return false;
    const interfaces = Place.of("state", this.maps.state.mmap()).field("interfaces");
    const labels = Place.of("labels", this.maps.labels.mmap()).field("interfaces");
    const hooks = this.place.field("interfaces").bytes;
    for (let slot = 1; slot < SLOTS; slot++) {
      const name = interfaces.at(slot).get("ifindex") === 0 ? "" : labels.at(slot).field("name").text;
      const hook = observed.get(name);
      hooks[slot] = hook === undefined ? 0 : HOOKS[hook];
      if (hook !== undefined) this.names.set(slot, name);
    }
    this.on.value = 1;
    return true;
  }

  /** Stops the copying. What is in the ring can still be taken. */
  pause(): void {
    if (this.moveLease(process.hrtime.bigint() + LEASE)) this.on.value = 0;
  }

  /** At most `budget` of the frames that are waiting, oldest first. */
  take(budget: number): Observation[] {
    const records = this.reader.drain(budget);
    const observations: Observation[] = [];
    for (let at = 0; at < records.length;) {
      const header = Place.of("observation", records.subarray(at, at + HEADER));
      const octets = records.subarray(at + HEADER, (at += HEADER + header.get("captured")));
      const [kind = "in", tag] = [KINDS[header.get("kind")], header.get("tag_type")];
      observations.push({
        time: header.field("time").wide,
        interface: this.names.get(header.get("interface")) ?? "",
        kind,
        reason: kind === "drop" ? counterName(header.get("reason")) : null,
        length: header.get("length") + (tag === 0 ? 0 : VLAN_TAG),
        frame: tag === 0 ? octets : withTag(octets, tag, header.get("tci")).subarray(0, this.settings.snap),
      });
    }
    return observations;
  }

  /** Takes the ring away from the programs, which frees its memory. That waits for the kernel. */
  *end(): Job {
    this.pause();
    if (this.moveLease(this.lease.until))
      yield* call("setInnerMap", this.maps.rings.fd, u32(this.index), null);
    this.close();
  }

  /** Without `end`, the ring stays until the next observer takes this place. */
  close(): void {
    this.pause();
    this.moveLease(0n);
    if (this.socket !== null) native.closeInBackground(this.socket);
    this.reader.close();
    this.ring.close();
    this.closeMaps();
  }

  private moveLease(until: bigint): boolean {
    const { lease } = this;
    if (Atomics.compareExchange(lease.word, 0, lease.until, until) !== lease.until) return false;
    lease.until = until;
    return true;
  }

  private closeMaps(): void {
    for (const map of Object.values(this.maps)) map.close();
  }
}
