/** Loads the BPF object, and keeps its maps and programs pinned so that they outlive the daemon. */
import { createHash, randomBytes } from "node:crypto";
import { closeSync, readdirSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { BPF_F_MMAPABLE, BpfMap, MapType } from "../linux/bpf-map.js";
import { openBpfObject, openPinnedProgram, pinProgram, programInfo } from "../linux/bpf-program.js";
import { OBJECT_PATH, objectFile, Place, structType } from "./layout.js";
import { adoptableMaps, MAP_NAMES, type MapName, mapPin, nameInObject } from "./pinned-maps.js";

const PROGRAMS = ["xdp", "tc"] as const;
type ProgramName = (typeof PROGRAMS)[number];

const BUILD = createHash("sha256").update(objectFile).digest("hex").slice(0, 16);
const programPin = (name: ProgramName): string => `xlag_program_${name}_${BUILD}`;
/** It holds nothing that the next build needs, so each has its own. */
const DEVICES_PIN = `xlag_map_devices_${BUILD}`;
const BUILD_PINS = [...PROGRAMS.map(programPin), DEVICES_PIN];
/** The stub of bpf/nic/stub.h, and the map that names the program which it calls. Both outlive a build. */
const STUB_PINS = ["xlag_program_stub_v1", "xlag_map_current_v1"] as const;
const CURRENT_PINS = [...MAP_NAMES.map(mapPin), ...BUILD_PINS, ...STUB_PINS];

/** Made here for the sake of its name, by which any daemon can find the lease of an abandoned program. */
function createState(): BpfMap {
  const valueSize = structType("state").size;
  return BpfMap.create("xlag_state", {
    type: MapType.array,
    keySize: 4,
    valueSize,
    maxEntries: 1,
    flags: BPF_F_MMAPABLE,
  });
}

function byName<Name extends string, T>(names: readonly Name[], make: (name: Name) => T): Record<Name, T> {
  return Object.fromEntries(names.map((name) => [name, make(name)])) as Record<Name, T>;
}

function mustExist<T>(pinned: T | null): T {
  if (pinned === null) throw new Error("a pin vanished while the data plane was being opened");
  return pinned;
}

export class Programs {
  /** Whether the vital maps were pinned already. */
  readonly reused: boolean;
  readonly maps: Record<MapName, BpfMap>;
  readonly devices: BpfMap;
  readonly fds: Record<ProgramName, number>;
  readonly ids: Record<ProgramName, number>;
  readonly stub: { fd: number; id: number; target: BpfMap };
  readonly state: Place;
  readonly labels: Place;
  /** Of every program pinned here, earlier builds included: this daemon may replace them. */
  private readonly ownIds = new Set<number>();

  constructor(private readonly pinDir: string) {
    const pins = this.pins();
    this.reused = adoptableMaps(pins).length > 0;
    for (const pin of pins.filter((each) => each.startsWith("xlag_program_"))) {
      const fd = mustExist(openPinnedProgram(join(pinDir, pin)));
      this.ownIds.add(programInfo(fd).id);
      closeSync(fd);
    }
    // The same build needs no second trip through the verifier.
    if (!CURRENT_PINS.every((pin) => pins.includes(pin))) this.loadAndPin(pins);
    this.maps = byName(MAP_NAMES, (name) => mustExist(BpfMap.pinned(join(pinDir, mapPin(name)))));
    this.devices = mustExist(BpfMap.pinned(join(pinDir, DEVICES_PIN)));
    this.fds = byName(PROGRAMS, (name) => mustExist(openPinnedProgram(join(pinDir, programPin(name)))));
    this.ids = byName(PROGRAMS, (name) => programInfo(this.fds[name]).id);
    const stub = mustExist(openPinnedProgram(join(pinDir, STUB_PINS[0])));
    const target = mustExist(BpfMap.pinned(join(pinDir, STUB_PINS[1])));
    this.stub = { fd: stub, id: programInfo(stub).id, target };
    for (const id of [...Object.values(this.ids), this.stub.id]) this.ownIds.add(id);
    this.state = Place.of("state", this.maps.state.mmap());
    this.labels = Place.of("labels", this.maps.labels.mmap());
    if (!this.reused) this.state.set({ fdb_seed: randomBytes(4).readUInt32LE() });
  }

  /** The pin of the map that holds the lease. */
  get leasePin(): string {
    return join(this.pinDir, mapPin("state"));
  }

  owns(programId: number): boolean {
    return this.ownIds.has(programId);
  }

  /** For when no interface runs an earlier build any more. */
  unpinOutdated(): void {
    this.unpin(this.pins().filter((pin) => !CURRENT_PINS.includes(pin)));
  }

  unpinAll(): void {
    this.unpin(this.pins());
  }

  close(): void {
    for (const map of [...Object.values(this.maps), this.devices, this.stub.target]) map.close();
    for (const fd of [...Object.values(this.fds), this.stub.fd]) closeSync(fd);
  }

  private loadAndPin(pins: string[]): void {
    const adopted = adoptableMaps(pins);
    const created = MAP_NAMES.filter((name) => !adopted.includes(name));
    const object = openBpfObject(OBJECT_PATH);
    try {
      for (const name of this.reused ? adopted : (["state"] as const)) {
        const map = this.reused ? mustExist(BpfMap.pinned(join(this.pinDir, mapPin(name)))) : createState();
        object.reuseMap(nameInObject(name), map.fd);
        map.close();
      }
      object.load();
      const replaced = [...BUILD_PINS, ...created.map(mapPin)];
      this.unpin(pins.filter((pin) => replaced.includes(pin)));
      for (const name of created) {
        new BpfMap(object.mapFd(nameInObject(name))).pin(join(this.pinDir, mapPin(name)));
      }
      new BpfMap(object.mapFd("xlag_devices")).pin(join(this.pinDir, DEVICES_PIN));
      for (const name of PROGRAMS)
        pinProgram(object.programFd(`xlag_${name}`), join(this.pinDir, programPin(name)));
      if (!STUB_PINS.every((pin) => pins.includes(pin))) {
        this.unpin(STUB_PINS.filter((pin) => pins.includes(pin)));
        new BpfMap(object.mapFd("xlag_current")).pin(join(this.pinDir, STUB_PINS[1]));
        pinProgram(object.programFd("xlag_stub"), join(this.pinDir, STUB_PINS[0]));
      }
    } finally {
      object.close();
    }
  }

  private pins(): string[] {
    return readdirSync(this.pinDir).filter((name) => /^xlag_(map|program)_/.test(name));
  }

  private unpin(pins: string[]): void {
    for (const pin of pins) unlinkSync(join(this.pinDir, pin));
  }
}
