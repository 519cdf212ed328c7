import assert from "node:assert/strict";
import { type Host, Portal, transfer } from "../../../control/tools/lab/index.js";
import { useLab } from "../../support/lab.js";
import { assertAllArrive, assertPaths, DRCP_PAIR } from "../../support/portals.js";
import { verdictsOf } from "../../support/selftest.js";
import { cablesOf, firstCable } from "../support/nics.js";
import { selftestOn } from "../support/selftest.js";

describe("xlag selftest on virtio-net (long)", function () {
  const lab = useLab(this);

  it("passes, but for the one queue and the cable that keeps its carrier", async () => {
    for (const checks of await selftestOn(lab, firstCable("virtio_net"))) {
      const { "largest-frame": largest, ...others } = verdictsOf(checks);
      assert.deepEqual(others, {
        ...{ link: "pass", attach: "pass", "xdp-receive": "pass", "xdp-transmit": "pass", tags: "pass" },
        ...{ queues: "warn", carrier: "warn", lldp: "pass" },
      });
      // Before Linux 6.3 the driver runs XDP only on frames that fit in a page.
      assert.match(
        checks["largest-frame"].detail,
        largest === "pass" ? /9216\), in XDP/ : /9216\) in tc, \d+/,
      );
    }
  });
});

describe("a DRCP pair on virtio-net (long)", function () {
  const lab = useLab(this);
  let portal: Portal;
  let hosts: Host[];

  before(async () => {
    const vlans = [10];
    portal = new Portal(lab, { ...DRCP_PAIR, cable: { takeNics: cablesOf("virtio_net") } });
    const singles = portal.systems.map((system, index) => portal.addHost(`h${index + 1}`, system, { vlans }));
    hosts = [portal.addPartner("bond", "server", { vlans }).host, ...singles];
    await portal.start();
  });

  it("runs in the driver's own XDP", async () => {
    for (const prefix of ["eth", "peer"]) {
      assert.match(portal.system(1).run("ethtool", "--driver", `${prefix}0`), /driver: virtio_net/);
      await assertPaths(portal, prefix, { ingress: "xdp", egress: "xdp" });
    }
  });

  it("delivers every frame exactly once", async () => {
    for (const vlan of [null, 10]) await assertAllArrive(hosts, { vlan, size: vlan ? 1500 : 46 }, 16);
  });

  it("carries TCP", async () => {
    const [server, , second] = hosts as [Host, Host, Host];
    await transfer(server, second, 200_000);
  });
});
