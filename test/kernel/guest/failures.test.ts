/** Failures that need parts of the kernel which the build machine may lack: bonding, and VRFs. */
import assert from "node:assert/strict";
import {
  eventually,
  type Partner,
  Portal,
  waitForAggregation,
  type Xlag,
} from "../../../control/tools/lab/index.js";
import { findings } from "../../../control/tools/lab/verdicts.js";
import { LONG_GRACE, PAIRS } from "../../support/daemon.js";
import { useLab } from "../../support/lab.js";
import { assertAllArrive } from "../../support/portals.js";

/** Seconds. A bond at the slow rate would give up by itself after 90. */
const [SHORT_GRACE, WELL_BEFORE_TIMEOUT] = [2, 20];

for (const options of PAIRS) {
  describe(`${options.protocol} with its keepalive in a VRF, and a bond at the slow rate (long)`, function () {
    const lab = useLab(this);
    let portal: Portal;
    let s2: Xlag;
    let bond: Partner;
    let hosts: Partner["host"][];

    before(async () => {
      portal = new Portal(lab, options);
      s2 = portal.system(2);
      for (const system of portal.systems) {
        system.ip(
          "link add name mgmt type vrf table 10",
          "link set dev mgmt up",
          "link set dev alive0 master mgmt",
        );
        system.configure({ portal: { keepalive: { device: "mgmt" } } });
      }
      bond = portal.addPartner("bond", "slow", { rate: "slow", lag: { lacp: { rate: "slow" } } });
      hosts = [bond.host, portal.addHost("single", portal.system(1))];
      await Promise.all(portal.systems.map((system) => system.start()));
      await bond.start();
      await portal.settled(60);
    });

    it("tells a cut peer link from a dead system, by a keepalive that only the VRF can route", async () => {
      assert.notEqual((await s2.attempt("ip", "route", "get", "198.51.100.1")).status, 0);
      const since = Date.now();
      portal.peerLinks[0]?.cut();
      await waitForAggregation(bond, bond.links.slice(0, 1));
      const verdicts = (): string[] =>
        findings(portal.systems, since).flatMap(({ kind }) => (kind === "loss" ? [] : kind));
      await eventually("a verdict", () => assert.deepEqual(new Set(verdicts()), new Set(["split-brain"])));
      portal.peerLinks[0]?.restore();
      await portal.settled(60);
    });

    it("takes the bond's link out when the daemon hangs, and back when it wakes", async () => {
      await s2.reload({ system: { grace: SHORT_GRACE } });
      s2.configure({ system: { grace: LONG_GRACE } }).daemon.signal("SIGSTOP");
      const start = performance.now();
      await waitForAggregation(bond, bond.links.slice(0, 1));
      assert.ok(performance.now() - start < WELL_BEFORE_TIMEOUT * 1000);
      await assertAllArrive(hosts, {}, 16);
      s2.daemon.signal("SIGCONT");
      await s2.reload();
      await portal.settled(60);
      await assertAllArrive(hosts, {}, 16);
    });
  });
}
