/** The commands that change a running system. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { peerPortName } from "../base/model/forwarding.js";
import { monotonicNow } from "./clock.js";
import type { Request } from "./control/protocol.js";
import { RunFile, writePrivate } from "./folders.js";
import type { Machine } from "./machine.js";

/** A link stays in service until its partner has stopped using it, or for LACP's short timeout. */
const LONGEST_WITHDRAWAL = 3500;
const POLL = 5;

async function withdrawal({ system, dark }: Machine): Promise<void> {
  const deadline = monotonicNow() + LONGEST_WITHDRAWAL;
  do await sleep(POLL);
  while (system.withdrawing && monotonicNow() < deadline);
  await dark.settled();
}

/** Resolves once the traffic has moved. */
export async function drain(machine: Machine, on: boolean): Promise<{ changed: boolean }> {
  const changed = machine.system.showPortal(monotonicNow()).drained !== on;
  const marker = join(machine.folders.runDir, RunFile.drained);
  if (on) writePrivate(marker, "");
  else rmSync(marker, { force: true });
  machine.engine.step({ kind: "drain", on });
  if (on) await withdrawal(machine);
  return { changed };
}

/** Traffic moves away first, so that the goodbye loses none. */
export async function leave(machine: Machine): Promise<void> {
  machine.engine.step({ kind: "drain", on: true });
  await withdrawal(machine);
  machine.engine.step({ kind: "leave" });
}

export function clearFdb(
  { system, engine }: Machine,
  { port, vlan }: Extract<Request, { command: "clear-fdb" }>,
): { removed: number } {
  const { ports, portal } = system.forwarding;
  const names = [
    ...ports.map(({ name }) => name),
    ...(portal?.peers ?? []).map((peer) => peerPortName(peer.system)),
  ];
  if (port !== undefined && !names.includes(port))
    throw new Error(`there is no port ${port}; name a LAG, a single port or a host interface`);
  engine.step();
  const removed = system.fdb.countLearned({ port, vlan });
  engine.step({ kind: "clear-fdb", port, vlan });
  return { removed };
}
