import assert from "node:assert/strict";
import { type Lab, Namespace, run } from "../../../control/tools/lab/index.js";
import type { InterfaceReport, Report } from "../../../control/tools/selftest/report.js";
import { selftest, settingsOf } from "../../support/selftest.js";

/** Runs `xlag selftest` on one cable, which it must leave as it was. Returns the findings on both ends. */
export async function selftestOn(
  lab: Lab,
  [a, b]: [string, string],
  prepare?: (machine: Namespace) => void,
): Promise<InterfaceReport["checks"][]> {
  const machine = new Namespace(lab, "selftest");
  for (const name of [a, b]) {
    run(["ip", "link", "set", "dev", name, "netns", machine.name]);
    lab.onClose(() => machine.ip(`link set dev ${name} netns ${process.pid}`));
  }
  prepare?.(machine);
  const before = settingsOf(machine);
  const { status, stdout, stderr } = await selftest(machine, `${a}:${b}`, "--json");
  assert.equal(status, 0, stderr + stdout);
  assert.deepEqual(settingsOf(machine), before);
  return Object.values((JSON.parse(stdout) as Report).interfaces).map(({ checks }) => checks);
}
