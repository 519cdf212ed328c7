/** Loops for real daemons, each with a timer that cuts it, and switches that run a spanning tree. */
import assert from "node:assert/strict";
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import type { LoopsView } from "../../../control/switching/loops/view.js";
import {
  type Cable,
  eventually,
  type Lab,
  type Namespace,
  SLOWDOWN,
  waitFor,
  type Xlag,
} from "../../../control/tools/lab/index.js";

/** Seconds after which a loop is cut, whatever the test is doing. */
const LONGEST_LOOP = 90 * SLOWDOWN;

/** Plugs the cable in, and returns what pulls it out. */
export function closeLoop(cable: Cable): () => void {
  const cut = () => {
    clearTimeout(timer);
    cable.cut();
  };
  const timer = setTimeout(cut, LONGEST_LOOP * 1000);
  cable.near.namespace.lab.onClose(() => clearTimeout(timer));
  cable.restore();
  return cut;
}

export const loopsOf = (system: Xlag) => system.show<LoopsView>("loops");

/** Waits until these are the blocked ports, as "s1 eth0". */
export function waitForBlocks(systems: readonly Xlag[], expected: string[]): Promise<void> {
  return eventually(`[${expected.join(", ")}] to be blocked`, async () => {
    const blocked = [];
    for (const system of systems)
      for (const { port, local } of (await loopsOf(system)).blocked)
        if (local) blocked.push(`${system.label} ${port}`);
    assert.deepEqual(blocked, expected);
  });
}

/** The far ends of `cables` become its ports. `stateOf` gives "blocking" for a port that the tree has closed. */
export type SpanningTree = (
  lab: Lab,
  machine: Namespace,
  cables: Cable[],
) => Promise<{ stateOf(port: string): string }>;

export const kernelStp: SpanningTree = (_, machine, cables) => {
  // In hundredths of a second.
  machine.ip(
    "link add name tree up type bridge stp_state 1 forward_delay 300 hello_time 100 mcast_snooping 0",
    ...cables.map(({ far }) => `link set dev ${far.name} master tree`),
  );
  const states = () => JSON.parse(machine.run("bridge", "-json", "link", "show"));
  return Promise.resolve({
    stateOf: (port) => states().find(({ ifname }) => ifname === port).state,
  });
};

export const openVswitchRstp: SpanningTree = async (lab, machine, cables) => {
  const folder = join(lab.folder, machine.label);
  const [database, socket, control] = ["conf.db", "db.sock", "control"].map((name) => join(folder, name));
  const env = { OVS_RUNDIR: folder, OVS_DBDIR: folder, OVS_LOGDIR: folder };
  const quiet = ["-vsyslog:off", "-vconsole:warn"];
  mkdirSync(folder);
  machine.run("ovsdb-tool", "create", database);
  machine.spawn("ovsdb", ["ovsdb-server", database, `--remote=punix:${socket}`, ...quiet], { env });
  await waitFor("the Open vSwitch database", () => existsSync(socket));
  machine.spawn(
    "ovs",
    ["ovs-vswitchd", `unix:${socket}`, "--disable-system", `--unixctl=${control}`, ...quiet],
    { env },
  );
  const setup = [
    "init",
    "add-br tree",
    "set bridge tree datapath_type=netdev rstp_enable=true",
    ...cables.map(({ far }) => `add-port tree ${far.name}`),
  ];
  machine.run(
    "ovs-vsctl",
    `--db=unix:${socket}`,
    "--retry",
    "--timeout=60",
    ...setup.join(" -- ").split(" "),
  );
  const stateOf = (port) => {
    const shown = machine.run("ovs-appctl", "--target", control, "rstp/show");
    const [, role, state] = new RegExp(`^ +${port} +(\\w+) +(\\w+)`, "m").exec(shown);
    return ["Alternate", "Backup"].includes(role) ? "blocking" : state.toLowerCase();
  };
  return { stateOf };
};
