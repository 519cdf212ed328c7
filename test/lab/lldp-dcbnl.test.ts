/** `apply: true`. No device here has DCB, so a preloaded mock answers for one, to the daemon and to iproute2 alike. */
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { DcbxView } from "../../control/protocols/lldp/dcbx/view.js";
import type { LldpView } from "../../control/protocols/lldp/view.js";
import { Cable, eventually, Xlag } from "../../control/tools/lab/index.js";
import type { CommandLine, Service } from "../../control/tools/lab/programs.js";
import { useLab } from "../support/lab.js";
import { MockNic } from "../support/mock-dcb-nic.js";

class Station extends Xlag {
  readonly nic = new MockNic(this.lab, this.label);

  override spawn(label: string, command: CommandLine): Service {
    return super.spawn(label, command, { env: this.nic.env });
  }

  /** Runs iproute2's `dcb` against a mock. */
  dcb(nic: MockNic, command: string): string {
    return this.run(...nic.prefix, "dcb", ...command.split(" "));
  }
}

async function device(xlag: Xlag): Promise<DcbxView["device"] | undefined> {
  return (await xlag.show<LldpView>("lldp")).ports.eth0?.dcbx?.device;
}

function applied(xlag: Xlag, priorities: number[]): Promise<void> {
  return eventually("PFC to be applied", async () => {
    const report = await device(xlag);
    assert.deepEqual([report?.state, report?.values.pfc?.priorities], ["applied", priorities]);
  });
}

describe("DCBX values written over dcbnl", function () {
  const lab = useLab(this);
  let station: Station;
  let bridge: Xlag;
  let reference: MockNic;
  let cable: Cable;
  const dcbx = (eth0: object) => ({ dcbx: { eth0 } });
  const lldp = { lldp: { interfaces: ["eth0"], interval: 3, hold: 10 } };

  /** Our writes since the last call must be those that these `dcb` commands make. */
  function assertWritesEqual(...commands: string[]): void {
    for (const command of commands) station.dcb(reference, command);
    const expected = reference.takeWrites();
    assert.equal(expected.length, commands.length);
    assert.deepEqual(station.nic.takeWrites(), expected);
  }

  before(async () => {
    [station, bridge, reference] = [
      new Station(lab, "station"),
      new Xlag(lab, "bridge"),
      new MockNic(lab, "reference"),
    ];
    cable = new Cable(station, bridge);
    const recommend = { "priority-classes": [0, 0, 0, 1, 0, 0, 2], bandwidth: [40, 60] };
    const applications = [{ selector: "udp", protocol: 4791, priority: 3 }];
    bridge.configure(lldp).configure(dcbx({ apply: true, pfc: { priorities: [3] }, ets: { recommend } }));
    station
      .configure(lldp)
      .configure(dcbx({ apply: true, pfc: { willing: true }, ets: { willing: true }, applications }));
    station.configure({ system: { grace: 120 } });
    await Promise.all([station.start(), bridge.start()]);
  });

  it("says so when the device has no DCB", async () => {
    await eventually("the report", async () => assert.equal((await device(bridge))?.state, "unsupported"));
    assert.match((await bridge.cli("show", "lldp")).stdout, /Not applied: the device has no DCB/);
  });

  it("sends octet for octet what iproute2 sends", async () => {
    await applied(station, [3]);
    assertWritesEqual(
      "dcbx set dev eth0 host ieee",
      "ets set dev eth0 prio-tc 3:1 6:2 tc-tsa 0:ets 1:ets tc-bw 0:40 1:60",
      "pfc set dev eth0 prio-pfc 3:on",
      "app add dev eth0 dgram-port-prio 4791:3",
    );
    assert.match((await station.cli("show", "lldp")).stdout, /PFC priorities +none +3 +3 +3\n/);
  });

  it("writes only what differs", async () => {
    await bridge.reload(dcbx({ pfc: { priorities: [2, 3] } }));
    await applied(station, [2, 3]);
    assertWritesEqual("pfc set dev eth0 prio-pfc 2:on");
    await station.reload(dcbx({ applications: [{ selector: "ethertype", protocol: 0x8906, priority: 2 }] }));
    await eventually("the table", async () =>
      assert.equal((await device(station))?.values.applications?.[0]?.protocol, 0x8906),
    );
    assertWritesEqual("app add dev eth0 ethtype-prio 0x8906:2", "app del dev eth0 dgram-port-prio 4791:3");
  });

  async function bounce(): Promise<void> {
    cable.cut();
    await eventually("the link to go down", async () =>
      assert.equal((await device(station))?.reason, "the link is down"),
    );
    cable.restore();
  }

  it("writes nothing after a link flap or a restart", async () => {
    await bounce();
    await applied(station, [2, 3]);
    await station.restart("SIGTERM");
    await applied(station, [2, 3]);
    assertWritesEqual();
  });

  for (const [fault, priorities, reason] of [
    ["bend", [1, 7], /reads back different values for PFC/],
    ["refuse", [0], /the driver refused PFC: invalid argument/],
  ] as const) {
    it(`reports a device that would ${fault} the values, and does not write them again`, async () => {
      const reported = () =>
        eventually("the fault", async () => assert.match((await device(station))?.reason ?? "", reason));
      writeFileSync(join(station.nic.folder, fault), "");
      await bridge.reload(dcbx({ pfc: { priorities } }));
      await reported();
      await bounce();
      await reported();
      assert.equal(station.nic.takeWrites().length, 1);
    });
  }
});
