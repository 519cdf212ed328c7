/** Questions that the tests of restarts and operations put to real daemons. */
import assert from "node:assert/strict";
import { request } from "../../control/daemon/control/client.js";
import type { CountersView } from "../../control/daemon/control/protocol.js";
import type { MemberView } from "../../control/system/views.js";
import { eventually, PATIENT, type PortalOptions, type Xlag } from "../../control/tools/lab/index.js";

/** Seconds in which even a busy machine restarts a daemon. */
export const LONG_GRACE = 6 * PATIENT.grace;

const system = { grace: LONG_GRACE };
const timers = { wait: 0.3, queries: 1, restart: LONG_GRACE };

/** A pair of each protocol. */
export const PAIRS: PortalOptions[] = [
  { protocol: "drcp", topology: "pair", config: { system } },
  { protocol: "mslacp", systems: 2, config: { system, portal: { timers } } },
];

export function counters(system: Xlag): Promise<CountersView> {
  return request(system.runDir, { command: "show", view: "counters" });
}

/** The event history, as "subject: message". */
export async function history(system: Xlag): Promise<string[]> {
  const events = await request(system.runDir, { command: "show", view: "events" });
  return events.map(({ subject, message }) => `${subject}: ${message}`);
}

export async function member(system: Xlag, name: string): Promise<MemberView> {
  const lags = await request(system.runDir, { command: "show", view: "lags" });
  const found = Object.values(lags).find((lag) => name in lag.members)?.members[name];
  assert.ok(found, `${system.label} has no member ${name}`);
  return found;
}

/** Waits until the member is blocked for the reason with that code. */
export function waitForBlock(system: Xlag, name: string, code: string): Promise<void> {
  return eventually(`${name} of ${system.label} to be blocked`, async () => {
    const view = await member(system, name);
    assert.deepEqual([view["reason-code"], view.distributing], [code, false]);
  });
}

/** What xlag leaves on an interface while it is attached. */
export function attachment(
  system: Xlag,
  name: string,
): { xdp: number | null; tc: boolean; promiscuous: boolean } {
  const [link] = JSON.parse(system.run("ip", "-json", "link", "show", "dev", name)) as {
    flags: string[];
    xdp?: { prog: { id: number } };
  }[];
  return {
    xdp: link?.xdp?.prog.id ?? null,
    tc: system.run("tc", "qdisc", "show", "dev", name).includes("clsact"),
    promiscuous: link?.flags.includes("PROMISC") ?? false,
  };
}

export const DETACHED = { xdp: null, tc: false, promiscuous: false };
