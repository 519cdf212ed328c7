import assert from "node:assert/strict";
import { type Host, Portal, run, transfer } from "../../../control/tools/lab/index.js";
import { useLab } from "../../support/lab.js";
import { assertAllArrive, assertPaths, DRCP_PAIR } from "../../support/portals.js";

/** The guest's NICs are wired in pairs, in the order that the driver finds them. */
function virtioPairs(count: number): () => [string, string] {
  const names = Array.from({ length: 2 * count }, (_, number) => `eth${number}`);
  for (const name of names)
    run(["nsenter", "--net=/proc/1/ns/net", "ip", "link", "set", name, "netns", String(process.pid)]);
  return () => names.splice(0, 2) as [string, string];
}

describe("a DRCP pair on virtio-net (long)", function () {
  const lab = useLab(this);
  let portal: Portal;
  let hosts: Host[];

  before(async () => {
    const vlans = [10];
    portal = new Portal(lab, { ...DRCP_PAIR, cable: { takeNics: virtioPairs(5) } });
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
