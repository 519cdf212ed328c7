/** How long traffic across the fabric stops, with real FRR. Each fault is made in both racks, one after the other. */
import { setTimeout as sleep } from "node:timers/promises";
import { Fabric, FABRIC_VLANS, type FabricVlan, type Rack } from "../../control/tools/lab/fabric.js";
import {
  type Host,
  OpenVswitch,
  startTraffic,
  type Stream,
  type TrafficReport,
  waitForDelivery,
  withLab,
} from "../../control/tools/lab/index.js";
import { median, type Table } from "../table.js";

const REPEATS = Number(process.env.XLAG_BENCH_REPEATS ?? 2);
/** Only the cases whose names contain this. */
const ONLY = process.env.XLAG_BENCH_CASE ?? "";
const RATE = 500;
/** For this long after a fault the benchmark itself does nothing, so as not to hold up the survivors. */
const HUSH = 600;

interface Fault {
  make(rack: Rack, fabric: Fabric): unknown;
  repair(rack: Rack, fabric: Fabric): unknown;
  /** The roaming host's traffic is measured, and not that of the rack's server. */
  roams?: boolean;
}

const otherThan = (rack: Rack, { racks }: Fabric): Rack => (rack === racks[0] ? racks[1] : racks[0]);

const FAULTS: Record<string, Fault> = {
  "a server's link is cut": {
    make: ({ server }) => server.links[0]?.cut(),
    repair: ({ server }) => server.links[0]?.restore(),
  },
  "one uplink of two is cut": {
    make: ({ leaves }) => leaves[0].uplinks[0]?.cut(),
    repair: ({ leaves }) => leaves[0].uplinks[0]?.restore(),
  },
  "a system loses both uplinks": {
    make: ({ leaves }) => leaves[0].uplinks.forEach((uplink) => uplink.cut()),
    repair: ({ leaves }) => leaves[0].uplinks.forEach((uplink) => uplink.restore()),
  },
  "a system is drained": {
    make: ({ portal }) => portal.system(1).drain(true),
    repair: ({ portal }) => portal.system(1).drain(false),
  },
  "split brain": {
    make: ({ portal }) => portal.peerLinks[0]?.cut(),
    repair: ({ portal }) => portal.peerLinks[0]?.restore(),
  },
  "a system dies": {
    make: (rack, fabric) => fabric.kill(rack.leaves[0]),
    repair: (rack, fabric) => fabric.revive(rack.leaves[0]),
  },
  "a host moves away": {
    roams: true,
    make: (rack, fabric) => fabric.moveRoamer(otherThan(rack, fabric)),
    repair: () => undefined,
  },
};

/** Unicast both ways with the other rack's server and with the plain endpoint, and a broadcast each way. */
function streamsOf(host: Host, vlan: FabricVlan, rack: Rack, fabric: Fabric): Stream[] {
  const [far, plain] = [otherThan(rack, fabric).server.host, fabric.plainHosts[vlan]];
  const tag = host === fabric.roamer ? null : vlan;
  return [
    { from: host, to: far, vlan: tag, arrivesOn: vlan },
    { from: far, to: host, vlan, arrivesOn: tag },
    { from: host, to: plain, vlan: tag, arrivesOn: null },
    { from: plain, to: host, arrivesOn: tag },
    { from: host, to: [far], vlan: tag, arrivesOn: vlan },
    { from: far, to: [host], vlan, arrivesOn: tag },
  ];
}

async function during(
  streams: Stream[],
  change: () => unknown,
  settled?: () => Promise<void>,
): Promise<TrafficReport> {
  const traffic = await startTraffic(streams, { rate: RATE });
  await change();
  await sleep(HUSH);
  await settled?.();
  await waitForDelivery(streams);
  return traffic.stop();
}

/** The reports of the fault, and of its repair. */
async function measure(fault: Fault, rack: Rack, fabric: Fabric): Promise<[TrafficReport, TrafficReport]> {
  // Under DRCP, each system is the gateway of one of the VLANs.
  const streams = fault.roams
    ? streamsOf(fabric.roamer, 10, rack, fabric)
    : FABRIC_VLANS.flatMap((vlan) => streamsOf(rack.server.host, vlan, rack, fabric));
  if (fault.roams) fabric.moveRoamer(rack);
  // The flows are dealt out afresh, so that the part that fails is in use.
  if (rack.server instanceof OpenVswitch) await rack.server.redistribute();
  await waitForDelivery(streams);
  return [
    await during(streams, () => fault.make(rack, fabric)),
    await during(
      streams,
      () => fault.repair(rack, fabric),
      () => fabric.settled(),
    ),
  ];
}

export function losses(progress: (text: string) => void): Promise<Table> {
  return withLab(async (lab) => {
    const fabric = new Fabric(lab, { defaultTimers: true });
    const rows: Table["rows"] = [];
    await fabric.start();
    for (const [name, fault] of Object.entries(FAULTS).filter(([each]) => each.includes(ONLY))) {
      for (const [protocol, rack] of [
        ["DRCP", fabric.racks[0]],
        ["MSLACP", fabric.racks[1]],
      ] as const) {
        progress(`${name}, ${protocol}`);
        const rounds: [TrafficReport, TrafficReport][] = [];
        while (rounds.length < REPEATS) rounds.push(await measure(fault, rack, fabric));
        const outages = rounds.map(([report]) => report.outage);
        rows.push([
          name,
          protocol,
          Math.round(median(outages)),
          Math.round(Math.max(...outages)),
          median(rounds.map(([report]) => report.lost)),
          fault.roams ? "" : Math.round(Math.max(...rounds.map(([, report]) => report.outage))),
          rounds.flat().reduce((sum, report) => sum + report.duplicated + report.reflected, 0),
        ]);
      }
    }
    return {
      title: `Traffic lost across an EVPN fabric, with streams of up to ${RATE} frames a second`,
      columns: ["fault", "rack", "median ms", "worst ms", "frames lost", "worst ms at repair", "duplicates"],
      rows,
    };
  });
}
