/** Opens the data plane and makes the system: from what the last daemon left if that is safe, else afresh. */
import { randomInt } from "node:crypto";
import { hostname } from "node:os";
import type { Mac } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import { openDataPlane } from "../../kernel/dataplane/data-plane.js";
import type { DataPlane, DataPlaneOptions } from "../../kernel/dataplane/types.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { System, type SystemOptions } from "../../system/system.js";
import { monotonicNow } from "../clock.js";
import type { Journal } from "../journal.js";
import { explainRefusal } from "../privileges.js";
import { defaultSystemMac } from "../system-mac.js";
import { readGeneration, removeGeneration } from "./generation.js";
import { type RestartState, StateFile } from "./state-file.js";
import { isCurrent } from "./state-keeper.js";

const RANDOM_RANGE = 2 ** 48 - 1;

export interface Takeover {
  dataPlane: DataPlane;
  system: System;
  defaultMac: Mac;
  /** Null after a cold start. */
  restored: RestartState | null;
}

type Hooks = Omit<DataPlaneOptions, "adopt">;

function newSystem(config: Config, mac: Mac, restored?: SystemOptions["restored"]): System {
  const random = (): number => randomInt(RANDOM_RANGE) / RANDOM_RANGE;
  return new System({ config, mac, hostname: hostname(), random, now: monotonicNow(), restored });
}

/** Null if no daemon was here before. Throws, with the reason, if one was and cannot be succeeded. */
function adopt(config: Config, runDir: string, pinDir: string, dataPlane: DataPlane): Takeover | null {
  const restored = new StateFile(runDir).read();
  if (restored === null && !dataPlane.adopted) return null;
  if (restored === null) throw new Error("there is no state file");
  const generation = readGeneration(pinDir);
  if (!dataPlane.adopted || generation === null) throw new Error("no data plane of this version is pinned");
  if (!isCurrent(restored, generation)) throw new Error("the state file is outdated");
  if (!dataPlane.leaseHolds()) throw new Error("the lease ran out before this daemon started");
  const defaultMac = restored["default-mac"];
  try {
    const system = newSystem(config, defaultMac, { snapshot: restored.system, fdb: dataPlane.readFdb() });
    return { dataPlane, system, defaultMac, restored };
  } catch (error) {
    const [summary] = messageOf(error).split("\n");
    const detail = error instanceof Error && error.name === "ZodError" ? "it has the wrong shape" : summary;
    throw new Error(`the state file cannot be used (${detail})`, { cause: error });
  }
}

/** Changes nothing that is running. */
function openAndCheck(config: Config, hooks: Hooks): DataPlane {
  let dataPlane: DataPlane;
  try {
    dataPlane = openDataPlane({ ...hooks, adopt: true });
  } catch (error) {
    throw explainRefusal(error);
  }
  try {
    dataPlane.checkInterfaces(config);
  } catch (error) {
    if (dataPlane.adopted) dataPlane.close();
    else destroyDataPlane(dataPlane, hooks.pinDir);
    throw error;
  }
  return dataPlane;
}

export function takeOver(config: Config, runDir: string, hooks: Hooks, journal: Journal): Takeover {
  const found = openAndCheck(config, hooks);
  try {
    const adopted = adopt(config, runDir, hooks.pinDir, found);
    journal.info("daemon", adopted === null ? "cold start" : "adopted the running data plane");
    if (adopted !== null) return adopted;
  } catch (error) {
    journal.warn("daemon", `cold start: ${messageOf(error)}`);
  }
  found.close();
  const dataPlane = openDataPlane({ ...hooks, adopt: false });
  try {
    const defaultMac = defaultSystemMac(config, runDir);
    // Attaching resets many a NIC. The seconds that this takes must not come out of the system's start-up wait.
    dataPlane.syncInterfaces(config);
    return { dataPlane, system: newSystem(config, defaultMac), defaultMac, restored: null };
  } catch (error) {
    destroyDataPlane(dataPlane, hooks.pinDir);
    throw error;
  }
}

export function destroyDataPlane(dataPlane: DataPlane, pinDir: string): void {
  removeGeneration(pinDir);
  dataPlane.destroy();
}
