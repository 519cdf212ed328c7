/** Patterns, alternative names, and interfaces that should not have been named. */
import assert from "node:assert/strict";
import { attachHost } from "../../control/tools/lab/host.js";
import { Cable, eventually, mesh, Namespace, waitForDelivery, Xlag } from "../../control/tools/lab/index.js";
import { attachment, counters, DETACHED, history } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

describe("the names of interfaces", function () {
  const lab = useLab(this);
  let system: Xlag, first, second;

  const switched = (...names: string[]) =>
    eventually(`the ports ${names.join(", ")}`, async () =>
      assert.deepEqual(Object.keys((await counters(system)).links), [...names, "spare"].sort()),
    );

  before(async () => {
    system = new Xlag(lab, "switch");
    first = attachHost("first", system);
    new Cable([system, "spare"], new Namespace(lab, "far"));
    system.ip(
      "link property add dev eth0 altname uplink",
      "address add 192.0.2.1/24 dev eth0",
      "link set dev spare down",
    );
    await system
      .configure({ ports: { uplink: {}, "eth*": {} }, lags: { bond: { members: ["spare"] } } })
      .start();
  });

  it("takes an alternative name for the interface's own, and warns of its address", async () => {
    await switched("eth0");
    assert.match(
      (await history(system)).join("\n"),
      /eth0 has the IP address 192\.0\.2\.1\/24, which stops working/,
    );
  });

  it("does not blame the cable for an interface that is administratively down", async () => {
    const { reason, remedy, "reason-code": code } = (await system.show("lags")).bond.members.spare;
    assert.deepEqual([code, reason], ["link-down", "the interface is administratively down"]);
    assert.doesNotMatch(remedy, /cable/);
  });

  it("switches an interface that matches a pattern once it appears, also after a restart", async () => {
    second = attachHost("second", system);
    await switched("eth0", "eth1");
    await waitForDelivery(mesh([first, second]));
    await system.restart();
    assert.equal((await counters(system)).system.start, "adopted");
    await waitForDelivery(mesh([first, second]));
  });

  it("lets go of one that a bridge takes, and forgets one that is deleted", async () => {
    system.ip("link add br0 type bridge", "link set dev eth1 master br0");
    await switched("eth0");
    await eventually("eth1 to be released", () =>
      assert.deepEqual({ ...attachment(system, "eth1"), promiscuous: false }, DETACHED),
    );
    system.ip("link set dev eth1 nomaster");
    await switched("eth0", "eth1");
    second.cable.remove();
    await switched("eth0");
  });
});
