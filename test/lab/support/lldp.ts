import assert from "node:assert/strict";
import type { LldpPortView, LldpView } from "../../../control/protocols/lldp/view.js";
import { type Namespace, run, type Service, type Xlag } from "../../../control/tools/lab/index.js";

/**
 * lldpd and lldpad keep files in fixed places and lldpd forks, so each gets its own /run, /dev/shm and process IDs.
 * `beside` runs a command where it can reach the agent.
 */
export function startAgent(
  machine: Namespace,
  program: string,
  ...args: string[]
): { service: Service; beside: (command: string) => string } {
  const isolate = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"] as const;
  // The shell stays as process 1: lldpd changes its credentials, which would cancel the signal that ends it.
  const script =
    'mount -t tmpfs tmpfs /run && mount -t tmpfs tmpfs /dev/shm && touch /run/xlag-private && "$@"; exit';
  const service = machine.spawn(program, [...isolate, "sh", "-c", script, "sh", program, ...args]);
  // The marker keeps a command that comes too early away from an agent that the machine itself runs.
  const guard = ["sh", "-c", 'test -e /run/xlag-private && exec "$@"', "sh"];
  const beside = (command: string): string =>
    run(["nsenter", "-t", String(service.process.pid), "--mount", "--net", ...guard, ...command.split(" ")]);
  return { service, beside };
}

export async function port(xlag: Xlag): Promise<LldpPortView> {
  const view = (await xlag.show<LldpView>("lldp")).ports.eth0;
  assert.ok(view);
  return view;
}
