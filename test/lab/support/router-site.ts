/** Two subnets, each behind a switch, and between them either a router pair or one Linux router. */
import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attachHost, eventually, Namespace, Portal } from "../../../control/tools/lab/index.js";
import { ANYCAST_MAC, joinSubnet } from "./router.js";
import { allFlowsWork, startStation } from "./station.js";

/** The daemons and the kernel keep the timers that users get, and the comparison with one router takes minutes. */
export const REAL_TIMERS = process.env.XLAG_REAL_TIMERS === "1";

export const PAIRS = [
  { protocol: "drcp", topology: "pair" },
  { protocol: "mslacp", systems: 2, direct: true, config: { portal: { timers: { wait: 0.5 } } } },
];

export const ROUTER_SETTINGS = {
  "net.ipv4.ip_forward": 1,
  "net.ipv6.conf.all.forwarding": 1,
  "net.ipv6.conf.default.disable_ipv6": 0,
  "net.ipv6.conf.default.dad_transmits": 0,
  "net.ipv6.conf.default.router_solicitation_delay": 0,
};

const ownAddresses = (subnet, last) => [`10.0.${subnet}.${last}/24`, `fd00:${subnet}::${last}/64`];
const gatewayAddresses = (subnet) => [...ownAddresses(subnet, 1), "fe80::1/64"];

/** The host interfaces of the router whose own addresses end in `last`. */
export function gatewayInterfaces(last) {
  const entry = (vlan) => ({
    vlan,
    "anycast-mac": ANYCAST_MAC,
    addresses: ownAddresses(vlan, last),
    "anycast-addresses": gatewayAddresses(vlan),
  });
  return { "host-interfaces": { lan1: entry(1), lan2: entry(2) } };
}

async function withStations(routers, left, right) {
  const [server, client] = await Promise.all([
    startStation(joinSubnet(left, 1, 10)),
    startStation(joinSubnet(right, 2, 10)),
  ]);
  const works = (seconds?) => allFlowsWork(server, [client.address, client.address6], seconds);
  await works();
  return { routers, server, client, works };
}

/** `prepare` may add to the portal before it starts. */
export async function startPair(lab, shape, settings = {}, prepare?) {
  const portal = new Portal(lab, { ...shape, defaultTimers: REAL_TIMERS });
  const left = portal.addPartner("ovs", "left");
  const right = portal.addPartner("ovs", "right", { lag: { "native-vlan": 2 } });
  for (const [index, system] of portal.systems.entries()) {
    system.sysctl(ROUTER_SETTINGS);
    system.configure(gatewayInterfaces(index + 2)).configure(settings);
  }
  prepare?.(portal);
  /** Waits until all links are in use and each has its share of the flows. */
  const settled = async () => {
    await portal.settled();
    await Promise.all([left.redistribute(), right.redistribute()]);
  };
  await portal.start();
  await settled();
  return { ...(await withStations(portal.systems, left.host, right.host)), portal, left, right, settled };
}

/** It has the addresses of the pair's first router, and the anycast MAC as its own. */
export function startLinuxRouter(lab) {
  const router = new Namespace(lab, "linux");
  router.sysctl(ROUTER_SETTINGS);
  const [left, right] = [1, 2].map((subnet) => {
    const name = `lan${subnet}`;
    const host = attachHost(`host${subnet}`, [router, name]);
    const addresses = [...ownAddresses(subnet, 2), ...gatewayAddresses(subnet)];
    router.ip(
      `link set dev ${name} address ${ANYCAST_MAC}`,
      ...addresses.map((address) => `address add ${address} dev ${name}`),
    );
    return host;
  });
  return withStations([router], left, right);
}

export const macOf = (system) => system.config.system.mac;

/** Waits until the system hands the frames of all its gateways to `deputy`, or with null keeps them. */
export function handsTo(system, deputy) {
  return eventually(`${system.label} to hand over to ${deputy?.label ?? "nobody"}`, async () => {
    const { interfaces, problems } = await system.show("gateways");
    const deputies = new Set(Object.values(interfaces).map((each) => each["handed-to"]));
    assert.deepEqual([...deputies], [deputy && macOf(deputy)], problems.join("; ") || "it has no problem");
  });
}

export function hasProblems(system, patterns) {
  return eventually(`the problems of ${system.label}`, async () => {
    const { problems } = await system.show("gateways");
    assert.equal(problems.length, patterns.length, problems.join("; "));
    patterns.forEach((pattern, index) => assert.match(problems[index], pattern));
  });
}

/** Writes a file for one machine's programs, and returns its path. */
export function fileFor(namespace, name, lines = []) {
  const folder = join(namespace.lab.folder, `files-${namespace.label}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, name), lines.map((line) => `${line}\n`).join(""));
  return join(folder, name);
}

/** It advertises fd00:11::/64 on lan1, from the gateway's link-local address. */
export function startRadvd(router) {
  const file = fileFor(router, "radvd.conf", [
    "interface lan1 { AdvSendAdvert on; MinRtrAdvInterval 3; MaxRtrAdvInterval 4; AdvDefaultLifetime 600;",
    "  AdvLinkMTU 1500; AdvRASrcAddress { fe80::1; }; prefix fd00:11::/64 { }; };",
  ]);
  const options = ["--config", file, "--pidfile", `${file}.pid`, "--logmethod", "stderr"];
  return router.spawn("radvd", ["radvd", "--nodaemon", ...options]);
}

export function advertisedGateways({ namespace }) {
  const routes = JSON.parse(namespace.run("ip", "-json", "-6", "route", "show", "default", "proto", "ra"));
  return routes.map(({ gateway }) => gateway);
}
