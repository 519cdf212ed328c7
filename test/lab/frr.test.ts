import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hostOn, Portal, waitFor, waitForAggregation } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const HOLD_TIME = 9;

/** bgpd alone, with its files and sockets in the lab's folder. */
function startBgp(host, as, peer, prefix) {
  const { namespace } = host;
  const folder = join(namespace.lab.folder, `frr-${namespace.label}`);
  mkdirSync(folder);
  const lines = [
    `router bgp ${as}`,
    ` bgp router-id ${host.address}`,
    " no bgp ebgp-requires-policy",
    " no bgp network import-check",
    ` neighbor ${peer.address} remote-as external`,
    ` neighbor ${peer.address} timers 1 ${HOLD_TIME}`,
    ` neighbor ${peer.address} timers connect 1`,
    " address-family ipv4 unicast",
    `  network ${prefix}`,
  ];
  writeFileSync(join(folder, "bgpd.conf"), `${lines.join("\n")}\n`);
  const files = [
    "--config_file",
    join(folder, "bgpd.conf"),
    "--pid_file",
    join(folder, "pid"),
    "--vty_socket",
    folder,
  ];
  namespace.spawn("bgpd", [
    "/usr/lib/frr/bgpd",
    ...files,
    "--vty_port",
    "0",
    "--no_zebra",
    "--skip_runas",
    "--log",
    "stdout",
  ]);
  return async () => {
    const { stdout } = await namespace.attempt(
      "vtysh",
      "--vty_socket",
      folder,
      "-d",
      "bgpd",
      "-c",
      "show bgp neighbors json",
    );
    return JSON.parse(stdout)[peer.address];
  };
}

describe("FRR on a host interface", function () {
  const lab = useLab(this);

  it("holds a BGP session while the system's own member is cut", async () => {
    const portal = new Portal(lab, { protocol: "mslacp", systems: 2, direct: true });
    const partner = portal.addPartner("ovs", "upstream");
    portal.system(1).configure({ "host-interfaces": { lan0: { vlan: 1 } } });
    await portal.start();
    const router = hostOn(portal.system(1), "lan0");
    const session = startBgp(router, 64512, partner.host, "192.0.2.0/24");
    startBgp(partner.host, 64513, router, "203.0.113.0/24");
    const prefixes = (view) => view.addressFamilyInfo.ipv4Unicast.acceptedPrefixCounter;
    await waitFor("a route over BGP", async () => prefixes(await session()) === 1);
    const before = await session();

    partner.links[0].cut();
    await waitForAggregation(partner, [partner.links[1]]);
    const heard = (await session()).messageStats.keepalivesRecv;
    await waitFor(
      "more than a hold time of keepalives",
      async () => (await session()).messageStats.keepalivesRecv > heard + HOLD_TIME,
    );

    const after = await session();
    assert.equal(after.bgpState, "Established");
    assert.equal(after.connectionsDropped, before.connectionsDropped);
    assert.equal(prefixes(after), 1);
  });
});
