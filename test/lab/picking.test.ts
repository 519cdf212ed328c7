import assert from "node:assert/strict";
import type { ExplainView } from "../../control/system/explain.js";
import {
  assertExactlyOnce,
  Cable,
  eventually,
  exchange,
  type Host,
  mesh,
  Portal,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const SERVICES = [10, 11];

// Both ends discard wrong conversations, so a frame arrives only if both chose the same link for it.
describe("two real portals back to back, with picking", function () {
  const lab = useLab(this);
  let west: Portal;
  let links: Cable[];
  let hosts: Host[];

  async function explained(system: Xlag, vlan: number): Promise<ExplainView[string]> {
    const { status, stdout, stderr } = await system.cli("explain", "--vlan", String(vlan), "--json");
    assert.deepEqual([status, stderr], [0, ""]);
    return (JSON.parse(stdout) as ExplainView).nni;
  }

  async function assertDelivers(): Promise<void> {
    const streams = SERVICES.flatMap((vlan) => mesh(hosts, { vlan, flows: 4 }));
    await waitForDelivery(streams);
    assertExactlyOnce(await exchange(streams, 8));
  }

  before(async () => {
    const portals = ["aa", "bb"].map(
      (octet) =>
        new Portal(
          lab,
          {
            protocol: "drcp",
            topology: "pair",
            keepalive: false,
            config: { portal: { mac: `02:00:00:00:00:${octet}` } },
          },
          octet,
        ),
    );
    west = portals[0];
    links = [1, 2].map(
      (number) => new Cable([west.system(number), "nni0"], [portals[1].system(number), "nni0"]),
    );
    for (const portal of portals) {
      const picking = {
        bundles: [{ services: SERVICES, nodes: portal === west ? [2, 1] : [1, 2] }],
      };
      const nni = {
        id: 1,
        members: ["nni0"],
        vlans: SERVICES,
        "port-algorithm": "c-vid",
        "discard-wrong-conversation": "on",
        picking,
      };
      for (const system of portal.systems) system.configure({ lags: { nni } });
    }
    hosts = portals.map((portal, at) => portal.addHost(`h${at}`, portal.system(1), { vlans: SERVICES }));
    await Promise.all(portals.map((portal) => portal.start()));
  });

  it("carries each service on the link that `xlag explain` names", async () => {
    await assertDelivers();
    const [even, odd] = await Promise.all(SERVICES.map((vlan) => explained(west.system(1), vlan)));
    assert.deepEqual([even.link.member, even.gateway?.local], ["nni0", false]);
    assert.deepEqual([odd.link.member, odd.link.system], [null, odd.gateway?.system]);
    const { status, stderr } = await west.system(1).cli("explain", "--vlan", "99");
    assert.deepEqual([status, stderr], [1, "xlag: no LAG carries VLAN 99\n"]);
  });

  it("moves no gateway when the gateway's own link fails", async () => {
    links[1].cut();
    await eventually("service 11 to move", async () =>
      assert.equal((await explained(west.system(1), 11)).link.member, "nni0"),
    );
    await assertDelivers();
    assert.equal((await explained(west.system(2), 11)).gateway?.local, true);
  });
});
