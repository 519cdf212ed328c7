/** Verdicts at the default timers, with a hop in the peer link and two keepalive paths. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { type Hop, hopInPeerLink } from "../../control/tools/lab/hop.js";
import {
  Cable,
  eventually,
  type Host,
  mesh,
  Portal,
  type PortalShape,
  waitFor,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { saturate } from "../../control/tools/lab/traffic/load.js";
import type { WatchView } from "../../control/portal/liveness/neighbour-watch.js";
import { useLab } from "../support/lab.js";
import { DRCP_PAIR } from "../support/portals.js";
import { describeFinding, findings } from "../../control/tools/lab/verdicts.js";

const MSLACP_PAIR: PortalShape = { protocol: "mslacp", systems: 2, direct: true };

const watchOf = (system: Xlag): Promise<WatchView & { warnings: string[] }> => system.show("portal") as never;

for (const shape of [DRCP_PAIR, MSLACP_PAIR]) {
  describe(`verdicts under ${shape.protocol}`, function () {
    const lab = useLab(this);
    let portal: Portal, hop: Hop, spare: Cable, h1: Host, h2: Host, s1: Xlag, s2: Xlag;
    let since: number;

    const verdictsAre = (verdict: string, systems = portal.systems): Promise<unknown> =>
      eventually(`the verdict ${verdict}`, async () => {
        for (const system of systems)
          assert.deepEqual(
            (await watchOf(system)).lost.map((lost) => lost.verdict),
            [verdict],
          );
      });
    const pathsAre = (...states: string[]): Promise<unknown> =>
      eventually(`keepalive paths that are ${states.join(" and ")}`, async () => {
        for (const system of portal.systems)
          assert.deepEqual(
            (await watchOf(system)).keepalive.map(({ state }) => state),
            states,
          );
      });
    const setFirstPath = (bridge: string): unknown =>
      portal.keepalive?.namespace.ip(`link set dev ${portal.keepalive.cables[0]?.far.name} ${bridge}`);
    const logged = (...kinds: string[]): string[] =>
      findings(portal.systems, since)
        .filter(({ kind }) => kinds.includes(kind))
        .map(describeFinding);

    before(async () => {
      portal = new Portal(lab, { ...shape, defaultTimers: true });
      [s1, s2] = [portal.system(1), portal.system(2)];
      hop = hopInPeerLink(portal);
      spare = new Cable([s1, "alive1"], [s2, "alive1"], { plain: true });
      for (const [index, system] of portal.systems.entries()) {
        const [address, peer] = [`2001:db8::${index + 1}`, `2001:db8::${2 - index}`];
        system.sysctl({
          "net.ipv6.conf.alive1.disable_ipv6": 0,
          "net.ipv6.conf.alive1.keep_addr_on_down": 1,
          "net.ipv6.conf.alive1.accept_dad": 0,
        });
        system.ip(`address add ${address}/64 dev alive1 nodad`);
        system.configure({
          portal: {
            keepalive: { "extra-paths": [{ address, peers: [peer], device: "alive1" }] },
            // The server runs xlag, and would be a third path.
            "ask-partners": false,
          },
        });
      }
      portal.addPartner("xlag", "server");
      [h1, h2] = [portal.addHost("h1", s1), portal.addHost("h2", s2)];
      await portal.start();
    });

    beforeEach(async () => {
      await portal.settled();
      await pathsAre("forwarding", "forwarding");
      since = Date.now();
    });

    it("takes no congestion for a cut, in one direction or both", async () => {
      await waitForDelivery(mesh([h1, h2]));
      hop.throttle();
      for (const pairs of [
        [[h1, h2]],
        [
          [h1, h2],
          [h2, h1],
        ],
      ] as const) {
        const before = hop.dropped();
        const load = saturate(pairs, 80);
        await waitFor(
          "the queue to overflow",
          () => hop.dropped() > before + 5000 * pairs.length || sleep(200, false),
        ).finally(() => load.stop());
      }
      assert.deepEqual(logged("dead", "split-brain", "unknown"), []);
    });

    it("finds the MTU of a narrow hop, and forgets it once the hop is widened", async () => {
      const warnings = async (): Promise<string> => (await watchOf(s1)).warnings.join();
      hop.setMtu(1500);
      // A veth lets four more octets through, for a VLAN tag.
      await eventually("a warning", async () =>
        assert.match(await warnings(), /peer0 reaches \S+ only up to MTU 150[04],.* to 1530/),
      );
      hop.setMtu(1530);
      await eventually("no warning", async () => assert.equal(await warnings(), ""));
    });

    it("sees a cut of one direction from both ends, over the second keepalive path alone", async () => {
      setFirstPath("nomaster");
      await pathsAre("silent", "forwarding");
      hop.block("near");
      await verdictsAre("split-brain");
      const times = findings(portal.systems, since).map(({ time }) => time);
      const delay = Math.max(...times) - Math.min(...times);
      assert.ok(delay < 2500, `the end that still heard frames took ${delay} ms longer`);
      assert.deepEqual(logged("dead", "unknown"), []);
      hop.pass("near");
      setFirstPath("master main");
    });

    it("waits for a daemon that is stalled when the peer link is cut", async () => {
      s2.daemon.signal("SIGSTOP");
      hop.cables.near.cut();
      await sleep(100);
      s2.daemon.signal("SIGCONT");
      await verdictsAre("split-brain");
      assert.deepEqual(logged("dead", "unknown"), []);
      hop.cables.near.restore();
    });

    it("logs the loss of the keepalive, and calls nobody dead when the peer link follows", async () => {
      setFirstPath("nomaster");
      spare.cut();
      await pathsAre("silent", "silent");
      for (const system of portal.systems)
        await eventually("the log", () =>
          assert.match(system.daemon.log(), /the keepalive to 2001:db8::\d is silent/),
        );
      hop.block("near", "far");
      await verdictsAre("unknown");
      assert.deepEqual(logged("dead"), []);
      setFirstPath("master main");
      spare.restore();
      await verdictsAre("split-brain");
      hop.pass("near", "far");
    });

    it("finds a hung daemon dead although its single ports go on sending", async () => {
      await waitForDelivery(mesh([h1, h2]));
      const load = saturate([[h2, h1]], 20);
      s2.daemon.signal("SIGSTOP");
      await verdictsAre("dead", [s1]).finally(() => load.stop());
      // Without the refusals of its data plane, only the protocol's own timer would end it.
      const [first] = findings([s1], since);
      assert.ok(first && first.time - since < 4900, `it took ${(first?.time ?? NaN) - since} ms`);
      s2.daemon.signal("SIGCONT");
    });
  });
}
