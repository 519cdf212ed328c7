/** Open vSwitch over AF_XDP, as a learning switch between "a" and "b". */
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { type Lab, Namespace, run, type Service, waitFor } from "../../control/tools/lab/index.js";
import { Testbed } from "./testbed.js";

const PORTS = ["a", "b"];

/**
 * Its forwarding thread may sleep while no frames come, so that the time which it would spend polling in the
 * generator's pauses does not count against it. It gets another CPU than `busyCpu`, if there is one.
 */
export async function openVswitch(
  lab: Lab,
  busyCpu: number,
): Promise<{ testbed: Testbed; process: Service }> {
  const testbed = new Testbed(new Namespace(lab, "ovs"), PORTS);
  const folder = join(lab.folder, "ovs");
  const [database, socket] = [join(folder, "conf.db"), join(folder, "db.sock")];
  const env = { OVS_RUNDIR: folder, OVS_DBDIR: folder, OVS_LOGDIR: folder };
  mkdirSync(folder);
  run(["ovsdb-tool", "create", database]);
  testbed.device.spawn("ovsdb", ["ovsdb-server", database, `--remote=punix:${socket}`, "-vsyslog:off"], {
    env,
  });
  await waitFor("the Open vSwitch database", () => existsSync(socket));
  const vsctl = (...commands: string[]): string =>
    run(["ovs-vsctl", `--db=unix:${socket}`, "--timeout=60", ...commands.join(" -- ").split(" ")]);
  const cpus = (1 << Math.max(0, busyCpu - 1)).toString(16);
  vsctl(
    `--no-wait init`,
    `set Open_vSwitch . other_config:pmd-cpu-mask=${cpus} other_config:pmd-maxsleep=100 other_config:max-idle=600000`,
  );
  const process = testbed.device.spawn(
    "ovs",
    ["ovs-vswitchd", `unix:${socket}`, "--disable-system", "-vsyslog:off"],
    { env },
  );
  vsctl(
    "add-br br0",
    "set bridge br0 datapath_type=netdev other_config:mac-aging-time=3600",
    ...PORTS.flatMap((port) => [
      `add-port br0 ${port}`,
      `set interface ${port} type=afxdp options:xdp-mode=native`,
    ]),
  );
  const errors = PORTS.map((port) => vsctl(`get interface ${port} error`).trim()).filter(
    (error) => error !== "[]",
  );
  if (errors.length > 0) throw new Error(`Open vSwitch cannot use AF_XDP: ${errors.join("; ")}`);
  return { testbed, process };
}
