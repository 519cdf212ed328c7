import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { builtFile } from "../../control/kernel/built.js";
import {
  assertExactlyOnce,
  attachHost,
  attachPartner,
  Cable,
  type CabledHost,
  exchange,
  mesh,
  Namespace,
  OpenVswitch,
  Segment,
  startTraffic,
  transfer,
  waitFor,
  waitForAggregation,
  waitForDelivery,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

describe("the lab itself", function () {
  const lab = useLab(this, "each");

  function bridgedHosts(): { bridge: Namespace; a: CabledHost; b: CabledHost } {
    const bridge = new Segment(lab, "switch").namespace;
    const [a, b] = [attachHost("a", bridge), attachHost("b", bridge)];
    bridge.ip("link set eth0 master main", "link set eth1 master main");
    return { bridge, a, b };
  }

  function mirror(bridge: Namespace, from: string, to: string): void {
    bridge.run("tc", "qdisc", "add", "dev", from, "clsact");
    bridge.run(
      "tc",
      ...`filter add dev ${from} ingress u32 match u32 0 0 action mirred egress mirror dev ${to}`.split(" "),
    );
  }

  it("finds nothing wrong with a Linux bridge", async () => {
    const { a, b } = bridgedHosts();
    await waitForDelivery(mesh([a, b]));
    const report = await exchange([...mesh([a, b]), ...mesh([a, b], { vlan: 10, size: 1500 })], 20);
    assertExactlyOnce(report);
    assert.equal(report.delivered, 8 * 20);
    await transfer(a, b);
  });

  it("counts lost, duplicated, reflected and changed frames", async () => {
    const { bridge, a, b } = bridgedHosts();
    await waitForDelivery(mesh([a, b]));
    const retagged = await exchange([{ from: a, to: b, vlan: 10, arrivesOn: 11 }], 5, 100);
    assert.deepEqual([retagged.changed, retagged.lost], [5, 5]);
    const traffic = await startTraffic([{ from: a, to: b }], { rate: 1000, seconds: 30 });
    await exchange([{ from: a, to: b }]);
    b.cable.cut();
    await exchange([{ from: b, to: a }], 1, 100);
    const cut = await traffic.stop();
    assert.ok(cut.delivered > 0 && cut.lost > 0 && cut.outage >= 100, JSON.stringify(cut));
    assert.equal(cut.delivered + cut.lost, cut.sent);

    b.cable.restore();
    await waitForDelivery(mesh([a, b]));
    bridge.run("bridge", "link", "set", "dev", "eth0", "hairpin", "on");
    assert.equal((await exchange([{ from: a, to: [b] }], 5)).reflected, 5);
    mirror(bridge, "eth0", "eth1");
    assert.equal((await exchange([{ from: a, to: b }], 5)).duplicated, 5);
  });

  it("gives the ends of a cable one ifindex only on request", () => {
    const [a, b] = [new Namespace(lab, "a"), new Namespace(lab, "b")];
    const indexes = (cable: Cable): number[] =>
      [cable.near, cable.far].map((end) => parseInt(end.namespace.ip(`link show dev ${end.name}`)));
    assert.equal(new Set(indexes(new Cable(a, b))).size, 2);
    assert.equal(new Set(indexes(new Cable(a, b, { lateCarrier: true }))).size, 1);
  });

  it("runs Open vSwitch as a partner", async () => {
    const namespace = new Namespace(lab, "near");
    const far = attachPartner(lab, "ovs", "far", [namespace, namespace]);
    const links = far.links.map((link) => link.reversed());
    const near = new OpenVswitch({ namespace, links });
    await Promise.all([near.start(), far.start()]);
    await Promise.all([waitForAggregation(near), waitForAggregation(far)]);
    await waitForDelivery(mesh([near.host, far.host]));
    assertExactlyOnce(await exchange(mesh([near.host, far.host], { vlan: 10, size: 1500 })));
    await transfer(near.host, far.host);
  });

  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    it(`leaves nothing behind on ${signal}`, async () => {
      const script = `
        const { Lab, Namespace } = await import(process.argv[1]);
        const lab = new Lab();
        const namespace = new Namespace(lab, "a");
        const sleeper = namespace.spawn("sleep", ["sleep", "100"]);
        process.send([lab.pinFolder, lab.folder, namespace.path, "/proc/" + sleeper.process.pid + "/ns/net"]);`;
      const child = spawn(
        process.execPath,
        ["--input-type=module", "-e", script, builtFile("tools/lab/index.js")],
        {
          stdio: ["ignore", "inherit", "inherit", "ipc"],
        },
      );
      const [paths] = (await once(child, "message")) as [string[]];
      assert.deepEqual(paths.filter(existsSync), paths);
      child.kill(signal);
      await once(child, "exit");
      await waitFor("everything to go", () => !paths.some(existsSync));
    });
  }
});
