import { builtFile } from "../../control/kernel/built.js";
import { getFeatures } from "../../control/kernel/linux/ethtool.js";
import type { Namespace } from "../../control/tools/lab/index.js";
import type { Outcome } from "../../control/tools/lab/programs.js";
import type { InterfaceReport } from "../../control/tools/selftest/report.js";

export function selftest(machine: Namespace, ...args: string[]): Promise<Outcome> {
  return machine.attempt(process.execPath, builtFile("cli/main.js"), "selftest", ...args);
}

export function verdictsOf(checks: InterfaceReport["checks"]): Record<string, string> {
  return Object.fromEntries(Object.entries(checks).map(([name, { verdict }]) => [name, verdict]));
}

/** All that a selftest changes, of every interface. */
export function settingsOf(machine: Namespace): unknown[] {
  return machine.interfaces().map((name) => {
    const { up, mtu, promiscuous, xdp } = machine.link(name);
    const offloads = [...getFeatures(name, machine.netlink)].filter(([, { active }]) => active);
    return { name, up, mtu, promiscuous, xdp, offloads: offloads.map(([feature]) => feature).join() };
  });
}
