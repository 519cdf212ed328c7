/** The addon built from native/. Only this folder calls it. Its errors carry the errno's name as `code`. */
import { createRequire } from "node:module";
import { builtFile } from "../built.js";

export interface MapShape {
  type: number;
  keySize: number;
  valueSize: number;
  maxEntries: number;
  flags: number;
}

export interface MapInfo extends MapShape {
  id: number;
  /** At most 15 characters. */
  name: string;
}

export interface ProgramInfo {
  id: number;
  /** At most 15 characters. */
  name: string;
  mapIds: number[];
}

export interface TestRun {
  verdict: number;
  data: Buffer;
  /** Empty unless a context went in. */
  context: Buffer;
  /** The mean of the repeats. */
  nanoseconds: number;
}

export interface Closable {
  close(): void;
}

/** An object file. Its descriptors are valid until `close`, or until it is collected as garbage. */
export interface BpfObject extends Closable {
  /** Before `load`. It duplicates the descriptor, and does not compare the shapes. */
  reuseMap(map: string, fd: number): void;
  hasMap(map: string): boolean;
  /** The error carries the end of the verifier's log. */
  load(): void;
  mapFd(map: string): number;
  programFd(program: string): number;
}

interface Addon {
  BpfObject: new (path: string) => BpfObject;
  Ring: new (fd: number) => Closable & { drain(records: number): Buffer };
  Poller: new (fd: number, onReadable: () => void) => Closable;
  CarrierWatcher: new (
    socket: number,
    shortestPeriod: number,
    longestPeriod: number,
    periodPerLink: number,
    shareInAHurry: number,
    onChange: (id: number) => void,
  ) => Closable & {
    set(id: number, source: string, expected: number): void;
    remove(id: number): void;
    hurry(milliseconds: number): void;
    restWithout(traffic: Uint8Array, factor: number): void;
  };
  Pinger: new (
    interval: number,
    idleInterval: number,
    misses: number,
    traffic: Uint8Array | null,
    onVerdict: (id: number, alive: boolean) => void,
  ) => Closable & {
    set(
      id: number,
      probe: Buffer,
      refusal: Buffer,
      sockets: number[],
      heard: Uint8Array | null,
      shunned: boolean,
    ): void;
    takeLongestEcho(id: number, socket: number): number;
    remove(id: number): void;
  };

  createMap(name: string, type: number, key: number, value: number, entries: number, flags: number): number;
  mapInfo(fd: number): MapInfo;
  mapById(id: number): number;
  mapLookup(fd: number, key: Buffer, value: Buffer): boolean;
  mapUpdate(fd: number, key: Buffer, value: Buffer, flags: number): void;
  mapDelete(fd: number, key: Buffer): boolean;
  mapNextKey(fd: number, after: Buffer | null, key: Buffer): boolean;
  mapMemory(fd: number, size: number): ArrayBuffer;
  unmapMemory(memory: ArrayBuffer): void;
  pin(fd: number, path: string): void;
  openPinned(path: string): number;
  possibleCpus(): number;

  duplicate(fd: number): number;
  programInfo(fd: number): ProgramInfo;
  programById(id: number): number;
  testRun(fd: number, data: Buffer, context: Buffer, repeat: number): TestRun;

  xdpSet(ifindex: number, fd: number, flags: number, expectedFd: number): void;
  tcCreate(ifindex: number, point: number): void;
  tcDestroy(ifindex: number, point: number): void;
  tcAttach(ifindex: number, point: number, handle: number, priority: number, fd: number): void;
  tcDetach(ifindex: number, point: number, handle: number, priority: number): void;
  tcQuery(ifindex: number, point: number, handle: number, priority: number): number;
  traceAttach(programFd: number): number;

  openSocket(domain: number, type: number, protocol: number, netns?: string): number;
  bindSocket(fd: number, address: Buffer): void;
  setOption(fd: number, level: number, name: number, value: Buffer): void;
  getOption(fd: number, level: number, name: number, value: Buffer): void;
  sendTo(fd: number, data: Buffer, address: Buffer): void;
  receive(fd: number, into: Buffer): number | null;
  interfaceIndex(fd: number, name: string): number;
  ethtool(fd: number, name: string, command: Buffer): number;

  receiveFrames(fd: number, budget: number, ifindexes?: Buffer): Buffer[];
  sendFrames(fd: number, frames: readonly Buffer[], address?: Buffer): number;
  attachFilter(fd: number, code: Buffer): void;
  closeInBackground(fd: number): void;

  longestStall(): number;

  tryLock(fd: number): boolean;
  mountBpffs(path: string): void;
  mountSysfs(): number;
  unmount(path: string): void;
}

export const native = createRequire(import.meta.url)(builtFile("xlag.node")) as Addon;
