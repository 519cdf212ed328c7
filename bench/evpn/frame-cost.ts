/**
 * The cost of a frame into and out of the tunnel, beside the kernel's bridge with VXLAN. Port "a" leads to the
 * stations, and "b" is the uplink. BGP has no part in a frame's way, so the entries that FRR makes are written here.
 */
import { availableParallelism } from "node:os";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { type Mac, ZERO_MAC } from "../../control/base/wire/mac.js";
import { plainEndpoint, vniOf } from "../../control/tools/lab/fabric.js";
import { type Lab, Namespace, PATIENT, run, withLab, Xlag } from "../../control/tools/lab/index.js";
import { teach } from "../frame-cost/devices.js";
import { flows, stations } from "../frame-cost/frames.js";
import { interleave } from "../frame-cost/interleave.js";
import { type Load, Meter } from "../frame-cost/meter.js";
import { Testbed } from "../frame-cost/testbed.js";
import type { Table } from "../table.js";

const VLAN = 10;
const STATIONS = 1024;
const FLOWS = 4096;
const [NEAR, FAR] = ["192.0.2.1", "192.0.2.2"];
const SPINE = { mac: "02:00:00:00:09:01", address: "100.64.0.1" };
const [LOCAL, REMOTE] = [stations("left", STATIONS), stations("right", STATIONS)];

/** As the far endpoint sends it, with no UDP checksum. */
function tunnelled(frame: Buffer, destination: Mac): Buffer {
  const addresses = [FAR, NEAR].flatMap((address) => address.split(".").map(Number));
  const ip = Buffer.of(0x45, 0, 0, 36 + frame.length, 0, 0, 0, 0, 64, 17, 0, 0, ...addresses);
  ip.writeUInt16BE(internetChecksum(ip), 10);
  const udp = Buffer.of(0xc0, frame.at(34) ?? 0, 0x12, 0xb5, 0, 16 + frame.length, 0, 0);
  const vxlan = Buffer.of(8, 0, 0, 0, 0, 0, 0, 0);
  vxlan.writeUIntBE(vniOf(VLAN), 4, 3);
  const payload = Buffer.concat([ip, udp, vxlan, frame]);
  return encodeEthernet({ source: SPINE.mac, destination, vlan: null, etherType: EtherType.ipv4, payload });
}

/** Gives the device its route and its remote stations, and returns the loads into the tunnel and out of it. */
async function join(meter: Meter, testbed: Testbed, vxlan: string): Promise<[Load, Load]> {
  const { device } = testbed;
  device.ip(
    "address add 100.64.0.2/30 dev b",
    `neighbour add ${SPINE.address} lladdr ${SPINE.mac} dev b`,
    `route add ${FAR} via ${SPINE.address}`,
  );
  const entries = REMOTE.flatMap((mac) => [
    `fdb add ${mac} dev ${vxlan} self dst ${FAR}`,
    `fdb add ${mac} dev ${vxlan} master extern_learn`,
  ]);
  entries.push(`fdb append ${ZERO_MAC} dev ${vxlan} self dst ${FAR}`);
  run(device.enter(["bridge", "-batch", "-"]), `${entries.join("\n")}\n`);
  if (device instanceof Xlag) await device.waitForMembers();
  // A burst takes long to drain, and whatever ran meanwhile would make the ring overflow.
  for (const name of ["a", "b"]) run(["chrt", "--fifo", "-p", "1", testbed.ingressThread(name)]);
  const into = { testbed, ingress: "a", frames: flows(LOCAL, REMOTE, FLOWS) };
  const uplink = device.link("b").mac;
  await teach(meter, 2 * STATIONS, into);
  return [
    into,
    { testbed, ingress: "b", frames: flows(REMOTE, LOCAL, FLOWS).map((frame) => tunnelled(frame, uplink)) },
  ];
}

function kernelAlone(lab: Lab, meter: Meter): Promise<[Load, Load]> {
  const testbed = new Testbed(new Namespace(lab, "kernel"), ["a", "b"]);
  plainEndpoint(testbed.device, NEAR, VLAN, "a");
  return join(meter, testbed, `vx${VLAN}`);
}

async function withXlag(lab: Lab, meter: Meter): Promise<[Load, Load]> {
  const xlag = new Xlag(lab, "xlag").configure({
    system: { grace: PATIENT.grace },
    ports: { a: { "native-vlan": VLAN } },
    evpn: { address: NEAR, vnis: { [VLAN]: vniOf(VLAN) }, uplinks: ["b"] },
  });
  const testbed = new Testbed(xlag, ["a", "b"]);
  xlag.sysctl({ "net.bridge.bridge-nf-call-iptables": 0 });
  await xlag.start();
  return join(meter, testbed, `xlag-vx${VLAN}`);
}

export function frameCost(progress: (text: string) => void): Promise<Table> {
  return withLab(async (lab) => {
    const meter = await Meter.start(lab, availableParallelism() - 1);
    const [kernel, xlag] = [await kernelAlone(lab, meter), await withXlag(lab, meter)];
    const cost = await interleave(
      {
        kernelInto: () => meter.cost(kernel[0]),
        xlagInto: () => meter.cost(xlag[0]),
        kernelOutOf: () => meter.cost(kernel[1]),
        xlagOutOf: () => meter.cost(xlag[1]),
      },
      progress,
    );
    const row = (way: string, ours: number, theirs: number): Table["rows"][number] => [
      way,
      Math.round(ours),
      Math.round(theirs),
      (ours / theirs).toFixed(2),
    ];
    return {
      title: "CPU time for each 60-byte frame of an EVPN fabric",
      columns: ["way", "xlag, ns", "kernel bridge with VXLAN, ns", "ratio"],
      rows: [
        row("into the tunnel", cost.xlagInto, cost.kernelInto),
        row("out of the tunnel", cost.xlagOutOf, cost.kernelOutOf),
      ],
    };
  });
}
