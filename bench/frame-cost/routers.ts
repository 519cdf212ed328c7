/** Routers under test. Each takes packets in on "a", and has eight next hops on "b". */
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { type Lab, Namespace, type Settings } from "../../control/tools/lab/index.js";
import { teach, xlagSwitch } from "./devices.js";
import { flows, udpFrame } from "./frames.js";
import type { Meter } from "./meter.js";
import { Testbed } from "./testbed.js";

const INSIDE = "02:00:00:00:00:01";
const OUTSIDE = "02:00:00:00:00:03";
const SENDER = {
  mac: "02:00:00:00:00:02",
  ipv4: Buffer.of(192, 0, 2, 2),
  ipv6: Buffer.from("20010db8000100000000000000000002", "hex"),
};
const SERVER_PORT = 443;
export const OUTSIDE_ADDRESS = Buffer.of(198, 51, 100, 1);
export const NEXT_HOPS = Array.from({ length: 8 }, (_, index) => ({
  mac: `02:00:00:00:01:0${index}`,
  ipv4: `198.51.100.${2 + index}`,
  ipv6: `2001:db8:2::${2 + index}`,
}));

export interface Router {
  testbed: Testbed;
  /** The names of the two interfaces that it routes between. */
  inside: string;
  outside: string;
}

function portsOf(source: number, destination: number): Buffer {
  return Buffer.of(source >> 8, source & 0xff, destination >> 8, destination & 0xff);
}

const clientPort = (flow: number): number => 1024 + (flow % 60_000);

/** The shortest UDP packet from the sender: 60 bytes, or 62 with IPv6. */
export function packetTo(destination: Buffer, flow: number): Buffer {
  const [ends, ports] = [{ source: SENDER.mac, destination: INSIDE }, portsOf(clientPort(flow), SERVER_PORT)];
  if (destination.length === 4) return udpFrame(ends, Buffer.concat([SENDER.ipv4, destination]), ports);
  const packet = Buffer.concat([
    Buffer.of(0x60, 0, 0, 0, 0, 8, 17, 64),
    SENDER.ipv6,
    destination,
    ports,
    Buffer.of(0, 8, 0, 0),
  ]);
  packet.writeUInt16BE(internetChecksum(packet.subarray(8), Buffer.of(0, 17, 0, 8)), packet.length - 2);
  return encodeEthernet({ ...ends, vlan: null, etherType: EtherType.ipv6, payload: packet });
}

/** The answer to an IPv4 packet whose source the router has translated to its own address. */
export function replyFrom(server: Buffer, flow: number): Buffer {
  const ends = { source: NEXT_HOPS[0]?.mac ?? "", destination: OUTSIDE };
  return udpFrame(ends, Buffer.concat([server, OUTSIDE_ADDRESS]), portsOf(SERVER_PORT, clientPort(flow)));
}

function makeRouter(router: Router): Router {
  const {
    testbed: { device },
    inside,
    outside,
  } = router;
  device.sysctl({ "net.ipv4.ip_forward": 1, "net.ipv6.conf.all.forwarding": 1 });
  for (const name of [inside, outside])
    device.sysctl({ [`net.ipv6.conf.${name}.addr_gen_mode`]: 1, [`net.ipv6.conf.${name}.disable_ipv6`]: 0 });
  device.ip(
    `link set dev ${inside} address ${INSIDE}`,
    `link set dev ${outside} address ${OUTSIDE}`,
    `address add 192.0.2.1/24 dev ${inside}`,
    `address add 2001:db8:1::1/64 dev ${inside} nodad`,
    `address add ${OUTSIDE_ADDRESS.join(".")}/24 dev ${outside}`,
    `address add 2001:db8:2::1/64 dev ${outside} nodad`,
    `neighbour add ${SENDER.ipv4.join(".")} lladdr ${SENDER.mac} dev ${inside}`,
    ...NEXT_HOPS.flatMap(({ mac, ipv4, ipv6 }) =>
      [ipv4, ipv6].map((address) => `neighbour add ${address} lladdr ${mac} dev ${outside}`),
    ),
    `route add default via ${NEXT_HOPS[0]?.ipv4}`,
    `route add ::/0 via ${NEXT_HOPS[0]?.ipv6}`,
  );
  return router;
}

export function kernelRouter(lab: Lab, label: string): Router {
  return makeRouter({
    testbed: new Testbed(new Namespace(lab, label), ["a", "b"]),
    inside: "a",
    outside: "b",
  });
}

/** `program` is the `xlag` command of another build. */
export async function xlagRouter(
  lab: Lab,
  meter: Meter,
  label: string,
  settings: Settings,
  program?: string,
): Promise<Router> {
  const config = {
    ports: { a: {}, b: { "native-vlan": 2 } },
    "host-interfaces": { inside: { vlan: 1, mac: INSIDE }, outside: { vlan: 2, mac: OUTSIDE } },
    fdb: { ageing: 3600 },
    ...settings,
  };
  const testbed = await xlagSwitch(lab, label, ["a", "b"], config, program);
  const router = makeRouter({ testbed, inside: "inside", outside: "outside" });
  const hops = NEXT_HOPS.map(({ mac }) => mac);
  await teach(
    meter,
    hops.length + 3,
    { testbed, ingress: "b", frames: flows(hops, [SENDER.mac], hops.length) },
    { testbed, ingress: "a", frames: flows([SENDER.mac], hops, 1) },
  );
  return router;
}
