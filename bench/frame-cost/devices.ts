/** The devices under test. Each xlag is the real daemon, with learning and counters on. */
import type { SystemPortalView } from "../../control/system/views.js";
import {
  type Lab,
  Namespace,
  PATIENT,
  PORTAL_MAC,
  type Settings,
  waitFor,
  Xlag,
} from "../../control/tools/lab/index.js";
import { attachBaseline, type Baseline } from "./harness.js";
import type { Load, Meter } from "./meter.js";
import { Testbed } from "./testbed.js";

export const PORTAL_VLAN = 10;
export const SYSTEMS = { tested: "02:00:00:00:00:01", other: "02:00:00:00:00:02" };
const STATIC = { mode: "off" };

/** From "a" to "b", or spread over "b" and "c", and nothing else. */
export function bareRedirect(lab: Lab, program: Baseline): Testbed {
  const testbed = new Testbed(new Namespace(lab, program), ["a", "b", "c"]);
  attachBaseline(testbed.device, "a", program);
  return testbed;
}

export function linuxBridge(lab: Lab, label: string, ports: string[]): Testbed {
  const testbed = new Testbed(new Namespace(lab, label), ports);
  testbed.device.sysctl({
    "net.bridge.bridge-nf-call-iptables": 0,
    "net.bridge.bridge-nf-call-arptables": 0,
  });
  testbed.device.ip(
    "link add br0 up type bridge mcast_snooping 0",
    ...ports.map((port) => `link set dev ${port} master br0`),
  );
  return testbed;
}

export async function xlagSwitch(
  lab: Lab,
  label: string,
  names: string[],
  config: Settings,
  program?: string,
): Promise<Testbed> {
  const xlag = new Xlag(lab, label).configure({ system: { grace: PATIENT.grace } }).configure(config);
  xlag.program = program ?? xlag.program;
  const testbed = new Testbed(xlag, names);
  await xlag.start();
  await xlag.waitForMembers();
  return testbed;
}

/** Port "a", and a LAG of "b" and "c". `program` is the `xlag` command of another build. */
export function portAndLag(lab: Lab, label: string, program?: string): Promise<Testbed> {
  return xlagSwitch(
    lab,
    label,
    ["a", "b", "c"],
    {
      ports: { a: {} },
      lags: { lag: { members: ["b", "c"], lacp: STATIC } },
    },
    program,
  );
}

/**
 * A DRCP pair with port "a", a multi-chassis LAG whose one working link is "b", and the peer link "peer".
 * The tested system is the gateway, and discards wrong conversations. The other system announces `remote`.
 */
export async function portalSystem(
  lab: Lab,
  label: string,
  program?: string,
  remote: readonly string[] = [],
  variant?: "udp" | "s-tag",
): Promise<Testbed> {
  const [tested, other] = [new Xlag(lab, label), new Xlag(lab, `${label}-other`)];
  const testbed = new Testbed(tested, ["a", "b", "peer"]);
  testbed.wire("peer", other);
  // This leaves room on the peer link, which is all that it takes.
  if (variant === "udp") tested.ip("link set dev a mtu 1500", "link set dev b mtu 1500");
  const lag = {
    id: 1,
    members: ["b"],
    lacp: STATIC,
    vlans: [PORTAL_VLAN],
    "port-algorithm": "flow-hash",
    "discard-wrong-conversation": "on",
    "gateway-map": [{ conversations: "all", systems: [1, 2] }],
  };
  const portal = { protocol: "drcp", mac: PORTAL_MAC, "peer-links": ["peer"], probe: PATIENT.probe };
  [tested, other].forEach((system, index) => {
    const mac = index === 0 ? SYSTEMS.tested : SYSTEMS.other;
    system.program = program ?? system.program;
    system.configure({
      system: { mac, grace: PATIENT.grace },
      portal: { ...portal, number: index + 1 },
      lags: { lag },
    });
    if (variant === "s-tag")
      system.configure({ system: { tag: variant }, lags: { lag: { "gateway-algorithm": "s-vid" } } });
  });
  tested.configure({ ports: { a: { vlans: [PORTAL_VLAN] } } });
  const entries = remote.map((mac) => ({ mac, vlan: PORTAL_VLAN, port: "far" }));
  other.configure({ ports: { far: { vlans: [PORTAL_VLAN] } }, fdb: { static: entries } });
  await Promise.all([tested.start(), other.start()]);
  await waitFor("the portal to form", async () => (await tested.show("portal")).state === "formed");
  await tested.waitForMembers();
  const envelope = async (): Promise<string | undefined> =>
    (await tested.show<SystemPortalView>("portal")).envelope?.type;
  if (variant === "udp") await waitFor("the UDP envelope", async () => (await envelope()) === "udp");
  return testbed;
}

/** Sends the loads until the device knows `addresses` sources. A bridge learns as it goes. */
export async function teach(meter: Meter, addresses: number, ...loads: Load[]): Promise<void> {
  await waitFor(
    "the addresses to be learned",
    async () => {
      for (const load of loads) await meter.send(load);
      const device = loads[0]?.testbed.device;
      return !(device instanceof Xlag) || (await device.show("fdb")).length >= addresses;
    },
    60,
  );
}
