/** Two portals back to back with no keepalive network, at the default timers. West's peer link has a hop that can break. */
import assert from "node:assert/strict";
import type { WatchView } from "../../control/portal/liveness/neighbour-watch.js";
import { type Hop, hopInPeerLink } from "../../control/tools/lab/hop.js";
import {
  assertExactlyOnce,
  Cable,
  eventually,
  exchange,
  type Host,
  mesh,
  Portal,
  type PortalShape,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { DRCP_PAIR } from "../support/portals.js";

const MSLACP_PAIR: PortalShape = { protocol: "mslacp", systems: 2, direct: true };
const WEST = "02:00:00:00:00:aa";

const watchOf = (system: Xlag): Promise<WatchView> => system.show("portal") as never;
const memberOf = async (system: Xlag) => (await system.show("lags")).nni.members.nni0;

for (const shape of [DRCP_PAIR, MSLACP_PAIR]) {
  describe(`real partners as witnesses under ${shape.protocol}`, function () {
    const lab = useLab(this);
    let west: Portal, east: Portal, tunnel: Hop, hosts: Host[];

    const verdictsAre = (verdict: string, systems: Xlag[]): Promise<unknown> =>
      eventually(`the verdict ${verdict}`, async () => {
        for (const system of systems)
          assert.deepEqual(
            (await watchOf(system)).lost.map((lost) => lost.verdict),
            [verdict],
          );
      });
    const settled = async (): Promise<void> => {
      for (const portal of [west, east]) await portal.settled();
      await eventually("the witnesses to be known", async () => {
        for (const system of west.systems) assert.deepEqual((await watchOf(system)).witnesses, ["nni"]);
      });
    };

    before(async () => {
      [west, east] = [WEST, "02:00:00:00:00:bb"].map((mac, at) => {
        const config = { portal: { mac, "convergence-wait": 5 } };
        return new Portal(lab, { ...shape, keepalive: false, defaultTimers: true, config }, "we"[at]);
      });
      tunnel = hopInPeerLink(west);
      for (const number of [1, 2]) new Cable([west.system(number), "nni0"], [east.system(number), "nni0"]);
      for (const system of [...west.systems, ...east.systems])
        system.configure({ lags: { nni: { id: 1, members: ["nni0"], lacp: { marker: true } } } });
      hosts = [west.addHost("h1", west.system(1)), east.addHost("h2", east.system(2))];
      await Promise.all([west.start(), east.start()]);
      await settled();
    });

    it("flush a link with Markers when it is drained", async () => {
      const drained = west.system(1);
      const sent = async () => (await memberOf(drained)).counters;
      const before = await sent();
      assert.equal((await drained.cli("drain")).status, 0);
      await eventually("a Marker to be answered", async () => {
        const after = await sent();
        for (const name of ["marker-pdu-tx", "marker-response-pdu-rx"])
          assert.ok(after[name] > before[name], name);
      });
      await waitForDelivery(mesh(hosts));
      assert.equal((await drained.cli("undrain")).status, 0);
      await settled();
    });

    it("keep one side active when the tunnel breaks", async () => {
      tunnel.block("near", "far");
      await verdictsAre("split-brain", west.systems);
      await eventually("one side to withdraw", async () => {
        const members = await Promise.all(east.systems.map(memberOf));
        assert.deepEqual(
          members.map(({ distributing }) => distributing),
          [true, false],
        );
      });
      await waitForDelivery(mesh(hosts));
      assertExactlyOnce(await exchange(mesh(hosts)));
      tunnel.pass("near", "far");
      await settled();
    });

    it("prove a death, so that the survivor keeps the shared identity", async () => {
      west.system(1).die();
      await verdictsAre("dead", [west.system(2)]);
      const member = await memberOf(east.system(2));
      assert.deepEqual([member["partner-id"], member.distributing], [WEST, true]);
    });
  });
}
