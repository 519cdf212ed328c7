import assert from "node:assert/strict";
import type { DrcpView } from "../../control/protocols/drcp/view.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  eventually,
  exchange,
  type Host,
  type Lab,
  linksAvoiding,
  mesh,
  type Partner,
  Portal,
  PORTAL_MAC,
  startTraffic,
  type Stream,
  waitForAggregation,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

/** Under the default gateway map, each system is the gateway of one of these. */
const VLANS = [12, 13, 14];

/** Three systems with a host each, and Open vSwitch with a link to every one. */
class Rack {
  readonly portal: Portal;
  readonly partner: Partner;
  private readonly hosts: Host[];

  constructor(lab: Lab, topology: "chain" | "ring") {
    this.portal = new Portal(lab, {
      protocol: "drcp",
      topology,
      config: { portal: { key: "lab-only-key" } },
    });
    this.partner = this.portal.addPartner("ovs", "server", { vlans: VLANS });
    this.hosts = this.portal.systems.map((system, at) =>
      this.portal.addHost(`h${at + 1}`, system, { vlans: VLANS }),
    );
  }

  /** Between the partner and the hosts of the numbered systems. */
  streams(numbers = [1, 2, 3], size?: number): Stream[] {
    const hosts = [this.partner.host, ...this.hosts.filter((_, at) => numbers.includes(at + 1))];
    return VLANS.flatMap((vlan) => mesh(hosts, { vlan, size, flows: 4 }));
  }

  async assertDelivers(numbers?: number[]): Promise<void> {
    await waitForDelivery(this.streams(numbers));
    assertExactlyOnce(await exchange(this.streams(numbers, 1500), 4));
  }

  /** Nothing may arrive twice, or go back where it came from, while `fault` runs. */
  async underTraffic(fault: () => Promise<void>): Promise<void> {
    const traffic = await startTraffic(this.streams(), { rate: 20, seconds: 100 });
    await fault();
    assertAtMostOnce(await traffic.stop());
  }

  async waitUntilOut(system: Xlag): Promise<void> {
    await waitForAggregation(this.partner, linksAvoiding(this.partner, system));
  }
}

function expectView(system: Xlag, check: (view: DrcpView) => void): Promise<void> {
  return eventually(`the portal on ${system.label}`, async () =>
    check(await system.show<DrcpView>("portal")),
  );
}

const verdicts = (view: DrcpView): string[] => view.lost.map(({ verdict }) => verdict);

describe("a DRCP chain of three", function () {
  const lab = useLab(this);
  let rack: Rack;

  before(async () => {
    rack = new Rack(lab, "chain");
    await rack.portal.start();
  });

  it("delivers every frame once, with a gateway on each system", async () => {
    await rack.assertDelivers();
    await expectView(rack.portal.system(1), ({ lags }) => {
      const firsts = lags.server?.systems.map((system) => system["gateway-conversations"].slice(0, 5));
      assert.deepEqual(firsts, ["0,3,6", "1,4,7", "2,5,8"]);
    });
    const { stdout } = await rack.portal.system(1).cli("show", "portal", "--detail");
    assert.match(stdout, /^VLANs +12-14 +12-14 +12-14$/m);
  });

  it("withdraws the smaller side of a split brain, and takes it back", async () => {
    const { portal } = rack;
    await rack.underTraffic(async () => {
      portal.peerLinks[0]?.cut();
      await rack.waitUntilOut(portal.system(1));
      await expectView(portal.system(1), ({ hold }) => assert.match(hold ?? "", /split brain.*larger side/));
      await waitForDelivery(rack.streams([2, 3]));
      portal.peerLinks[0]?.restore();
      await portal.settled();
    });
    await rack.assertDelivers();
  });

  it("goes on as a pair after a goodbye, with no verdict", async () => {
    const { portal } = rack;
    await rack.underTraffic(async () => {
      await portal.system(1).stop();
      await rack.waitUntilOut(portal.system(1));
    });
    await rack.assertDelivers([2, 3]);
    await expectView(portal.system(3), (view) => {
      assert.deepEqual([view.topology, view["system-id-mac"], verdicts(view)], ["pair", PORTAL_MAC, []]);
    });
  });
});

describe("a DRCP ring of three", function () {
  const lab = useLab(this);
  let rack: Rack;

  before(async () => {
    rack = new Rack(lab, "ring");
    await rack.portal.start();
    await rack.assertDelivers();
  });

  it("becomes a chain when a peer link is cut, and a ring again", async () => {
    const { portal } = rack;
    await rack.underTraffic(async () => {
      portal.peerLinks[2]?.cut();
      for (const system of portal.systems) {
        await expectView(system, (view) => assert.deepEqual([view.topology, view.error], ["chain", null]));
      }
      await waitForDelivery(rack.streams());
      portal.peerLinks[2]?.restore();
      await portal.settled();
    });
  });

  it("keeps its identity when a system dies, and takes it back when it boots", async () => {
    const { portal } = rack;
    await rack.underTraffic(async () => {
      portal.system(1).die();
      await expectView(portal.system(3), (view) => {
        assert.deepEqual(
          [view.topology, view["system-id-mac"], verdicts(view)],
          ["pair", PORTAL_MAC, ["dead"]],
        );
      });
      await waitForDelivery(rack.streams([2, 3]));
      await portal.system(1).revive();
      await portal.settled();
    });
    await rack.assertDelivers();
  });

  it("stands every system alone while two have one number, and rejoins when that is mended", async () => {
    const { portal } = rack;
    await portal.system(3).reload({ portal: { number: 2 } });
    for (const system of portal.systems) {
      await expectView(system, (view) => {
        assert.match(view.error ?? "", /^duplicate portal system number on peer link peer[01]/);
        assert.equal(view.state, "stand-alone");
        assert.notEqual(view["system-id-mac"], PORTAL_MAC);
      });
    }
    await eventually("the partner to use one system", async () => {
      assert.equal((await rack.partner.aggregated()).length, 1);
    });
    await portal.system(3).reload({ portal: { number: 3 } });
    await portal.settled();
    await rack.assertDelivers();
  });
});
