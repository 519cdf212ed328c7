import { closeSync } from "node:fs";
import { unless } from "./errors.js";
import { type BpfObject, native, type ProgramInfo, type TestRun } from "./native.js";

export function openBpfObject(path: string): BpfObject {
  return new native.BpfObject(path);
}

export interface Loading<Name extends string> {
  path: string;
  /** Descriptors of maps that the object is to share, if it has them. */
  shared: Record<string, number>;
  maps: readonly Name[];
  programs: readonly Name[];
}

/** Loads an object, and gives the caller descriptors of the named maps and programs to close. */
export function loadObject<Name extends string>(loading: Loading<Name>): Record<Name, number> {
  const object = openBpfObject(loading.path);
  try {
    for (const [name, fd] of Object.entries(loading.shared))
      if (object.hasMap(name)) object.reuseMap(name, fd);
    object.load();
    return Object.fromEntries([
      ...loading.maps.map((name) => [name, native.duplicate(object.mapFd(name))]),
      ...loading.programs.map((name) => [name, native.duplicate(object.programFd(name))]),
    ]) as Record<Name, number>;
  } finally {
    object.close();
  }
}

export function programInfo(fd: number): ProgramInfo {
  return native.programInfo(fd);
}

/** A descriptor for the caller to close, or null if the program is gone. Needs CAP_SYS_ADMIN. */
function openProgramById(id: number): number | null {
  return unless(["ENOENT"], () => native.programById(id));
}

/** Null if the program is gone. Needs CAP_SYS_ADMIN. */
export function programInfoById(id: number): ProgramInfo | null {
  const fd = openProgramById(id);
  if (fd === null) return null;
  try {
    return programInfo(fd);
  } finally {
    closeSync(fd);
  }
}

export function pinProgram(fd: number, path: string): void {
  native.pin(fd, path);
}

/** A descriptor for the caller to close, or null if nothing is pinned there. */
export function openPinnedProgram(path: string): number | null {
  return unless(["ENOENT"], () => native.openPinned(path));
}

/** BPF_PROG_TEST_RUN. The context is a struct xdp_md or a struct __sk_buff. */
export function testRun(
  fd: number,
  data: Buffer,
  options: { context?: Buffer; repeat?: number } = {},
): TestRun {
  return native.testRun(fd, data, options.context ?? Buffer.alloc(0), options.repeat ?? 1);
}
