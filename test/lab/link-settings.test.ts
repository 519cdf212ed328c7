import assert from "node:assert/strict";
import { attachHost, Cable, eventually, Namespace, Xlag } from "../../control/tools/lab/index.js";
import { LinkSettings } from "../../control/kernel/dataplane/link-settings.js";
import { isDark } from "../../control/kernel/linux/dark-links.js";
import { getLink } from "../../control/kernel/linux/links.js";
import { history } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive } from "../support/portals.js";

describe("the keys mtu and up", function () {
  const lab = useLab(this);
  let xlag, hosts;
  const link = (name) => getLink(name, xlag.netlink);
  const state = (...names) => names.map((name) => `${link(name).mtu} ${link(name).up ? "up" : "down"}`);

  before(async () => {
    xlag = new Xlag(lab, "s");
    hosts = ["a", "b"].map((label) => attachHost(label, xlag, { mtu: 9000 }));
    const far = new Namespace(lab, "far");
    for (const name of ["free0", "lldp0", "static0"]) new Cable([xlag, name], far);
    xlag.ip(...["eth0", "eth1", "free0", "lldp0"].map((name) => `link set dev ${name} down mtu 1400`));
    const jumbo = { mtu: 9000, up: true };
    xlag.configure({
      ports: { eth0: {}, eth1: {}, free0: {}, late0: {} },
      lags: { static: { members: ["static0"], lacp: { mode: "off" }, track: ["eth1"] } },
      lldp: { interfaces: ["lldp0"] },
      "host-interfaces": { lan0: {} },
      interfaces: {
        eth0: jumbo,
        eth1: jumbo,
        late0: jumbo,
        lldp0: jumbo,
        lan0: jumbo,
        static0: { up: true },
      },
    });
    await xlag.start();
  });

  it("are applied at start, and leave other interfaces alone", async () => {
    assert.deepEqual(state("eth0", "eth1", "lldp0", "lan0"), Array(4).fill("9000 up"));
    assert.deepEqual(state("free0"), ["1400 down"]);
    await assertAllArrive(hosts, { size: 9000 }, 4);
  });

  it("are applied to an interface that appears", async () => {
    xlag.ip("link add name late0 type veth peer name late1");
    await eventually("late0", () => assert.deepEqual(state("late0"), ["9000 up"]));
  });

  it("are applied by a reload", async () => {
    await xlag.reload({ interfaces: { free0: { mtu: 2000, up: true }, late0: { mtu: 1500, up: false } } });
    assert.deepEqual(state("free0", "late0"), ["2000 up", "1500 down"]);
  });

  it("let a change by hand stand until the next reload, and say so", async () => {
    xlag.ip("link set dev free0 down mtu 1300");
    const warning = /free0: its MTU is 1300, not the configured 2000: something else changed it/;
    await eventually("a warning", async () => assert.match((await history(xlag)).join("\n"), warning));
    assert.deepEqual(state("free0"), ["1300 down"]);
    await xlag.reload({ system: { name: "other" } });
    assert.deepEqual(state("free0"), ["2000 up"]);
  });

  it("refuse an MTU that the interface cannot have", async () => {
    xlag.ip("tuntap add tap0 mode tap");
    const change = { ports: { tap0: {} }, interfaces: { tap0: { mtu: 65535 } } };
    await assert.rejects(
      xlag.reload(change),
      /tap0 takes an MTU of at most 65521: lower interfaces.tap0.mtu/,
    );
    xlag.configure({ ports: { tap0: undefined }, interfaces: { tap0: undefined } });
  });

  it("take XDP off only once for an MTU that the driver refuses", () => {
    const settings = new LinkSettings();
    const nic = { name: "eth0", ifindex: 2, mtu: 1500, up: true };
    let detached = 0;
    function* leaveXdp() {
      yield* [];
      return ++detached > 0;
    }
    for (let reload = 0; reload < 3; reload++) {
      const job = settings.apply(nic, { mtu: 9000 }, leaveXdp);
      for (let step = job.next(); !step.done;)
        step = step.value.name === "setLink" ? job.throw(new Error("no")) : job.next(nic);
    }
    assert.equal(detached, 1);
    assert.match(settings.advice(nic)[0].problem, /not the configured 9000: it refused \(no\)/);
  });

  it("do not raise a static member that xlag holds down, and outrank the end of the hold", async () => {
    hosts[1].cable.cut();
    await eventually("the hold", () => assert.ok(isDark(link("static0"))));
    const { carrierGains } = link("static0");
    await xlag.reload({ system: { name: "third" } });
    await xlag.restart("SIGTERM");
    assert.deepEqual([isDark(link("static0")), link("static0").carrierGains], [true, carrierGains]);

    await xlag.reload({ interfaces: { static0: { up: false } } });
    hosts[1].cable.restore();
    await eventually("eth1", async () => assert.equal((await xlag.show("counters")).links.eth1.state, "up"));
    assert.deepEqual([link("static0").up, link("static0").alias ?? ""], [false, ""]);
    await xlag.reload({ interfaces: { static0: { up: true } } });
    await xlag.waitForMembers(["static0"]);
  });
});
