import assert from "node:assert/strict";
import { builtFile } from "../../control/kernel/built.js";
import { eventually, Namespace } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { selftest, settingsOf, verdictsOf } from "../support/selftest.js";

describe("xlag selftest on veths", function () {
  const lab = useLab(this, "each");
  let machine;

  beforeEach(() => {
    machine = new Namespace(lab, "m");
    const queues = "numtxqueues 4 numrxqueues 4";
    machine.ip(
      `link add name a0 mtu 1400 ${queues} type veth peer name a1 mtu 9000 ${queues}`,
      "link add name b0 type veth peer name b1",
      "link set dev a1 up promisc on",
    );
  });

  /** Joins a0 and b0. A bridge keeps LLDP and carrier to itself, and passes nothing longer than its MTU. */
  function joinByBridge() {
    const middle = new Namespace(lab, "middle");
    middle.ip("link add name br0 type bridge", "link set dev br0 up");
    for (const name of ["a1", "b1"]) {
      machine.ip(`link set dev ${name} netns ${middle.name}`);
      middle.ip(`link set dev ${name} mtu 2030 master br0 up`);
      middle.run("ethtool", "-K", name, "gro", "on", "tx", "off");
    }
  }

  it("gives a verdict on each check, and puts everything back", async () => {
    const before = settingsOf(machine);
    const { status, stdout } = await selftest(machine, "a0:a1", "b0:b1", "--json");
    const report = JSON.parse(stdout);
    assert.deepEqual(Object.keys(report.interfaces), ["a0", "a1", "b0", "b1"]);
    for (const [name, { driver, checks }] of Object.entries(report.interfaces)) {
      // On a busy machine, lost carrier may be noticed late.
      const { carrier, ...others } = verdictsOf(checks);
      assert.match(checks.carrier.detail, /noticed in \d+ ms/, carrier);
      assert.deepEqual(
        { driver, ...others },
        {
          driver: "veth",
          ...{ link: "pass", attach: "pass", "xdp-receive": "pass", "xdp-transmit": "pass", tags: "pass" },
          ...{ "largest-frame": "pass", queues: name.startsWith("a") ? "pass" : "warn", lldp: "pass" },
        },
        stdout,
      );
    }
    assert.match(report.interfaces.a0.checks["largest-frame"].detail, /9234 octets \(MTU 9216\), in XDP/);
    assert.match(report.interfaces.b0.checks.queues.remedy, /ethtool -L b0/);
    assert.deepEqual([status, report.verdict], [0, "warn"]);
    assert.deepEqual(settingsOf(machine), before);
  });

  it("fails interfaces that are not cabled to each other", async () => {
    machine.ip("link set dev b1 up");
    const { status, stdout } = await selftest(machine, "a0:b0");
    assert.match(
      stdout,
      /^a0 \(veth\), cabled to b0\n.*\nlink +fail +no frame from b0 arrives\n +remedy: cable a0 straight to b0$/m,
    );
    assert.match(stdout, /^lldp +skipped /m);
    assert.equal(status, 1);
  });

  it("fails the checks whose frames a cable loses", async () => {
    joinByBridge();
    const { status, stdout } = await selftest(machine, "a0:b0", "--json");
    const { checks } = JSON.parse(stdout).interfaces.a0;
    assert.deepEqual([checks.link.verdict, checks.lldp.verdict, status], ["pass", "fail", 1], stdout);
    assert.match(checks.carrier.detail, /keeps carrier while b0 is down/);
    assert.match(checks["largest-frame"].detail, /\(MTU 2030\)/);
  });

  it("refuses interfaces that are in use, and changes nothing", async () => {
    machine.ip(
      ...["c", "d", "e"].map((name) => `link add name ${name}0 type veth peer name ${name}1`),
      ...["link add name br0 type bridge", "link set dev b0 master br0", "address add 192.0.2.1/24 dev b1"],
      ...[
        "link add name upper link c0 type macvlan",
        "link set dev c1 up",
        "route add 192.0.2.128/25 dev c1",
      ],
    );
    machine.ip(
      "link add name lent link e0 type macvlan",
      `link set dev lent netns ${new Namespace(lab, "container").name}`,
    );
    machine.run("tc", "qdisc", "add", "dev", "d0", "clsact");
    machine.run("tc", "filter", "add", "dev", "d0", "ingress", "bpf", "bytecode", "1,6 0 0 0");
    machine.ip(`link set dev d1 xdpdrv obj ${builtFile("xlag-selftest.bpf.o")} sec xdp.frags`);
    const before = settingsOf(machine);
    const { status, stderr } = await selftest(
      machine,
      "a0:a1",
      "b0:b1",
      "c0:c1",
      "d0:d1",
      "e0:e0",
      "lo:none",
    );
    assert.deepEqual(stderr.trimEnd().split("\n"), [
      "xlag: b0 is in use: it belongs to br0",
      "b1 is in use: it has an IP address",
      "c0 is in use: upper is stacked on it",
      "c1 is in use: a route leads through it",
      "d0 is in use: it has tc filters",
      "d1 is in use: it runs an XDP program",
      "e0 is in use: lent of another network namespace is stacked on it",
      "e0 is named twice",
      "lo is not an Ethernet interface",
      "there is no interface none",
    ]);
    assert.equal(status, 1);
    assert.deepEqual(settingsOf(machine), before);
    assert.match((await selftest(machine, "a0")).stderr, /such as eth1:eth2/);
  });

  it("puts everything back on Ctrl-C", async () => {
    joinByBridge();
    const before = settingsOf(machine);
    const test = machine.spawn("selftest", [process.execPath, builtFile("cli/main.js"), "selftest", "a0:b0"]);
    // It lingers after this, waiting for LLDP and for the loss of carrier.
    await eventually("XDP on both ends", () => assert.ok(machine.link("b0").xdp));
    assert.equal(await test.end("SIGINT"), 130);
    assert.deepEqual(settingsOf(machine), before);
  });
});
