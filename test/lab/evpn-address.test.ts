/** When the shared tunnel address has carrier. FRR has no part in that, so there is none here. */
import assert from "node:assert/strict";
import { Cable, eventually, Namespace, Portal, waitFor } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const devices = (system) => system.interfaces().filter((name) => name.startsWith("xlag-"));

describe("the shared tunnel address", function () {
  const lab = useLab(this);
  let first, second;

  const isWithdrawn = (system, reason) =>
    eventually(`${system.label} to withdraw it`, async () => {
      assert.match((await system.show("evpn"))["withdrawn-reason"], reason);
      assert.equal(system.link("xlag-vtep").carrier, false);
    });
  const isOffered = (system) =>
    waitFor(`${system.label} to offer it`, () => system.link("xlag-vtep").carrier);

  before(() => {
    const config = { portal: { "startup-wait": 3600 } };
    [first, second] = new Portal(lab, { protocol: "drcp", topology: "pair", config }).systems;
    const spine = new Namespace(lab, "spine");
    for (const system of [first, second]) {
      new Cable([system, "up0"], spine, { mtu: 1550 });
      system.configure({ evpn: { address: "192.0.2.1", vnis: { 10: 10010 }, uplinks: ["up0"] } });
    }
  });

  it("is withdrawn while a system is starting", async () => {
    await first.start();
    await isWithdrawn(first, /starting/);
    assert.equal(first.link("xlag-vtep").carrierGains, 0);
    await second.start();
    for (const system of [first, second]) await isOffered(system);
  });

  it("is withdrawn by the system that has another", async () => {
    await second.reload({ evpn: { address: "192.0.2.9" } });
    await isWithdrawn(second, /another system of the portal has the tunnel address 192.0.2.1/);
    assert.deepEqual(
      (await first.show("portal")).differences.map(({ setting }) => setting),
      ["evpn.address"],
    );
    await second.restart();
    await isWithdrawn(second, /has the tunnel address/);
    assert.equal(second.link("xlag-vtep").carrierGains, 0);
    assert.ok(first.link("xlag-vtep").carrier);
    await second.reload({ evpn: { address: "192.0.2.1" } });
    await isOffered(second);
  });

  it("is put back if it is removed", async () => {
    first.ip("address flush dev xlag-vtep");
    await waitFor("the address", () => first.ip("address show dev xlag-vtep").includes("192.0.2.1/32"));
  });

  it("goes with the section, also if that went while no daemon ran", async () => {
    second.configure({ evpn: undefined });
    await second.restart();
    await eventually("the devices to go", () => assert.deepEqual(devices(second), []));
    assert.deepEqual(await second.show("evpn"), { enabled: false });
  });

  it("is withdrawn for a daemon that has died, and removed by xlag stop", async () => {
    await first.reload({ system: { grace: 2 } });
    await isOffered(first);
    await first.daemon.end("SIGKILL");
    await waitFor("the sentry to act", () => !first.link("xlag-vtep").carrier);
    assert.equal((await first.cli("stop")).status, 0);
    assert.deepEqual(devices(first), []);
  });
});
