import assert from "node:assert/strict";
import fc from "fast-check";
import { decodeWitnessPdu, encodeWitnessPdu } from "../../../control/portal/liveness/witness-codec.js";
import { slowFrame } from "../../../control/protocols/lacp/slow-protocols.js";
import { asLines, explainPackets } from "../../../control/tools/capture/explain.js";
import { encodePcap } from "../../../control/tools/capture/pcap.js";
import { readCapture } from "../../../control/tools/capture/read.js";
import { Simulation } from "../../../control/tools/sim/simulation.js";

const MACS = { a: "02:00:00:00:00:aa", b: "02:00:00:00:00:bb" };
const KEY = "a-shared-key";

/**
 * Two portals back to back, with no keepalive unless `adjust` adds one. The network behind portal a is one switch,
 * which reaches both of its systems. Its peer link passes through a switch, so that it can fail with carrier.
 */
class BackToBack {
  constructor(protocol, adjust = () => {}) {
    const sim = (this.sim = new Simulation());
    for (const name of ["a1", "a2", "b1", "b2"]) {
      const [side, number] = [name[0], Number(name[1])];
      const own = protocol === "drcp" ? { number } : { priority: 200 - number, key: KEY };
      const config = {
        portal: { protocol, mac: MACS[side], "peer-links": ["peer"], ...own },
        lags: { nni: { id: 1, members: ["eth0"] } },
        ports: { net: {} },
      };
      adjust(name, config);
      sim.addSystem(name, config);
      sim.addHost(`h${name}`, `${name}:net`);
    }
    for (const hop of ["near", "far"]) sim.addSwitch(hop);
    sim.connect("a1:peer", "near", { mtu: 9100 });
    sim.connect("a2:peer", "far", { mtu: 9100 });
    this.tunnel = sim.connect("near", "far", { mtu: 9100 });
    this.otherPeerLink = sim.connect("b1:peer", "b2:peer", { mtu: 9100 });
    this.links = [1, 2].map((number) => sim.connect(`a${number}:eth0`, `b${number}:eth0`));
    sim.run(12_000);
  }

  view(name) {
    return this.sim.machine(name).system.showPortal(this.sim.now);
  }

  verdicts(...names) {
    return names.map((name) =>
      this.view(name)
        .lost.map(({ verdict }) => verdict)
        .join(),
    );
  }

  member(name) {
    return this.sim.machine(name).system.showLags(this.sim.now).nni.members.eth0;
  }

  open(...names) {
    return names.filter((name) => this.member(name).distributing);
  }

  logged(pattern) {
    return this.sim.timeline.filter(({ text }) => pattern.test(text)).map(({ source }) => source);
  }
}

function keepaliveInTunnel(name, { portal }) {
  const [own, other] = name[1] === "1" ? [1, 2] : [2, 1];
  if (name[0] === "a") portal.keepalive = { address: `198.51.100.${own}`, peers: [`198.51.100.${other}`] };
}

for (const protocol of ["drcp", "mslacp"]) {
  describe(`${protocol}: a partner that runs xlag as a witness`, () => {
    it("is named while all is well", () => {
      const site = new BackToBack(protocol);
      assert.deepEqual(site.view("a1").witnesses, ["nni"]);
      assert.deepEqual(site.verdicts("a1", "a2", "b1", "b2"), ["", "", "", ""]);
      assert.equal(site.member("b1").counters["lacp-unknown-errors"], 0);
    });

    for (const [what, adjust] of [
      ["no keepalive"],
      ["the keepalive in the same tunnel", keepaliveInTunnel],
    ]) {
      it(`turns a broken tunnel into a split brain, with ${what}`, () => {
        const site = new BackToBack(protocol, adjust);
        site.tunnel.cut();
        site.sim.keepalive.cut(site.sim.machine("a2"));
        site.sim.run(40);
        assert.deepEqual(site.verdicts("a1", "a2"), ["split-brain", "split-brain"]);
        assert.deepEqual(site.open("a1", "a2"), ["a1"]);
        site.sim.run(20_000);
        assert.deepEqual(site.open("a1", "a2", "b1", "b2"), ["a1", "b1"]);
        assert.deepEqual(site.logged(/is dead|may be dead/), []);
        site.tunnel.mend();
        site.sim.run(8000);
        assert.deepEqual(site.open("a1", "a2", "b1", "b2"), ["a1", "a2", "b1", "b2"]);
      });
    }

    it("vouches for a death, so that the survivor keeps the shared identity, also over a restart", () => {
      const site = new BackToBack(protocol);
      site.sim.machine("a1").crash();
      site.sim.run(45);
      assert.deepEqual(site.verdicts("a2"), ["dead"]);
      site.sim.machine("a2").restartDaemon(500);
      for (let time = 0; time < 8000; time += 1000) {
        site.sim.run(1000);
        assert.deepEqual([site.verdicts("a2"), site.member("b2")["partner-id"]], [["dead"], MACS.a]);
        assert.deepEqual(site.open("a2", "b2"), ["a2", "b2"]);
      }
    });

    it("lets the loser of a split take over when the winner dies", () => {
      const site = new BackToBack(protocol);
      site.tunnel.cut();
      site.sim.run(5000);
      site.sim.machine("a1").crash();
      site.sim.run(9000);
      assert.deepEqual([site.verdicts("a2"), site.open("a2", "b2")], [["dead"], ["a2", "b2"]]);
    });

    it("keeps a system closed that boots while it is cut off", () => {
      const site = new BackToBack(protocol);
      site.sim.machine("a1").crash();
      site.tunnel.cut();
      site.sim.run(3000);
      site.sim.machine("a1").boot();
      site.sim.run(30_000);
      assert.deepEqual(site.open("a1", "a2"), ["a2"]);
    });

    it("finds a system that left, and opened alone before its link came up", () => {
      const site = new BackToBack(protocol);
      site.sim.machine("a1").leave();
      site.sim.run(100);
      for (const cable of [site.tunnel, site.links[0]]) cable.cut();
      site.sim.machine("a1").boot();
      site.sim.run(12_000);
      site.links[0].mend();
      site.sim.run(6000);
      assert.deepEqual(site.verdicts("a1", "a2"), ["split-brain", "split-brain"]);
      assert.equal(site.open("a1", "a2").length, 1);
    });

    it("holds up a death that the keepalive proves for only two timeouts, if it is stalled", () => {
      const site = new BackToBack(protocol, keepaliveInTunnel);
      site.sim.machine("b2").hang(1000);
      site.sim.machine("a1").crash();
      site.sim.run(60);
      assert.deepEqual(site.verdicts("a2"), ["dead"]);
    });

    it("vouches for nothing while it is split itself", () => {
      const site = new BackToBack(protocol);
      site.tunnel.cut();
      site.otherPeerLink.cut();
      site.sim.run(1000);
      assert.deepEqual(site.logged(/is dead/), []);
    });

    it("vouches for nothing while its daemon is stalled, and settles the split when it wakes", () => {
      const site = new BackToBack(protocol);
      site.sim.machine("b2").hang(1000);
      site.tunnel.cut();
      site.sim.run(500);
      assert.deepEqual(site.verdicts("a1", "a2"), ["unknown", "unknown"]);
      site.sim.run(1000);
      assert.deepEqual(site.verdicts("a1", "a2"), ["split-brain", "split-brain"]);
    });

    it("is not asked with ask-partners off", () => {
      const site = new BackToBack(protocol, (_, { portal }) => (portal["ask-partners"] = false));
      site.tunnel.cut();
      site.sim.run(40);
      assert.deepEqual([site.view("a1").witnesses, site.verdicts("a1", "a2")], [[], ["unknown", "unknown"]]);
    });
  });

  describe(`${protocol}: portal.convergence-wait`, () => {
    const patient = (name, config) => {
      keepaliveInTunnel(name, config);
      Object.assign(config.portal, { "convergence-wait": 2, "ask-partners": false });
    };
    const breakTunnel = ({ sim, tunnel }) => (tunnel.cut(), sim.keepalive.cut(sim.machine("a2")));

    it("gives nobody up while a tunnel recovers", () => {
      const site = new BackToBack(protocol, patient);
      breakTunnel(site);
      site.sim.run(500);
      site.sim.machine("a2").restartDaemon(200);
      site.sim.run(1000);
      assert.deepEqual(site.verdicts("a1", "a2"), ["asking", "asking"]);
      site.tunnel.mend();
      site.sim.keepalive.mend(site.sim.machine("a2"));
      site.sim.run(3000);
      assert.deepEqual([site.verdicts("a1", "a2"), site.logged(/is dead|split brain/)], [["", ""], []]);
    });

    it("gives the system up when the time is over", () => {
      const site = new BackToBack(protocol, patient);
      site.sim.machine("a1").crash();
      site.sim.run(1990);
      assert.deepEqual(site.verdicts("a2"), ["asking"]);
      site.sim.run(50);
      assert.deepEqual(site.verdicts("a2"), ["dead"]);
    });

    it("is not cut short by a restart when there are only partners to ask", () => {
      const site = new BackToBack(protocol, (_, { portal }) => (portal["convergence-wait"] = 2));
      site.sim.machine("b1").hang(1000);
      site.tunnel.cut();
      site.sim.run(100);
      site.sim.machine("a2").restartDaemon(100);
      site.sim.run(500);
      assert.deepEqual(site.verdicts("a1", "a2"), ["asking", "asking"]);
    });

    it("does not wait when a partner vouches for the death", () => {
      const site = new BackToBack(protocol, (_, { portal }) => (portal["convergence-wait"] = 2));
      site.sim.machine("a1").crash();
      site.sim.run(45);
      assert.deepEqual(site.verdicts("a2"), ["dead"]);
    });
  });
}

describe("a witness beside another partner", () => {
  function withServer(key) {
    const site = new BackToBack("drcp", (name, config) => {
      if (name[0] !== "a") return;
      config.portal.key = key;
      config.lags.server = { id: 2, members: ["eth1"], lacp: { mode: "off" } };
    });
    for (const name of ["a1", "a2"]) site.sim.addHost(`server-${name}`, `${name}:eth1`);
    site.sim.run(2000);
    return site;
  }

  it("is not asked without a key", () => {
    assert.deepEqual(withServer(undefined).view("a1").witnesses, []);
  });

  it("finds a split brain with a key, but cannot vouch for a death", () => {
    const [split, death] = [withServer(KEY), withServer(KEY)];
    split.tunnel.cut();
    death.sim.machine("a1").crash();
    for (const { sim } of [split, death]) sim.run(60);
    assert.deepEqual([...split.verdicts("a1"), ...death.verdicts("a2")], ["split-brain", "unknown"]);
  });
});

describe("the witness PDU", () => {
  const errand = { kind: "errand", from: MACS.a, to: MACS.b, sentAt: 0x0102, keepalive: Buffer.of(7, 8) };

  it("has the documented layout", () => {
    const account = { kind: "account", to: MACS.b, sentAt: 0x0102, activeLinks: 3, whole: true };
    const hex = [errand, account].map((pdu) => encodeWitnessPdu(pdu).toString("hex"));
    assert.deepEqual(hex, [
      "0a02786c01010200000000bb0000000001020200000000aa00020708",
      "0a02786c01030200000000bb000000000102000301",
    ]);
    const padded = hex.map((text) => decodeWitnessPdu(Buffer.from(text.padEnd(92, "0"), "hex")).value);
    assert.deepEqual(padded, [errand, account]);
    const frame = slowFrame(MACS.a, encodeWitnessPdu(account));
    const [explained] = explainPackets(readCapture(encodePcap([{ time: 0, frame }])));
    assert.match(asLines(explained)[0], /witness: account for 02:00:00:00:00:bb, 3 active links/);
  });

  it("closes no link and crashes nothing, whatever a partner sends", () => {
    const site = new BackToBack("drcp");
    const machine = site.sim.machine("a1");
    const header = Buffer.from("0180c2000002020000000099" + "8809", "hex");
    const delivery = encodeWitnessPdu({ ...errand, kind: "delivery", to: machine.mac });
    fc.assert(
      fc.property(
        fc.integer({ min: 4, max: delivery.length }),
        fc.uint8Array({ maxLength: 80 }),
        (cut, tail) => {
          const frame = Buffer.concat([header, delivery.subarray(0, cut), tail]);
          machine.handle({ kind: "frame", interface: "eth0", frame });
          site.sim.run(1);
        },
      ),
      { seed: 1, numRuns: 300 },
    );
    assert.deepEqual([site.open("a1", "a2"), site.verdicts("a1")], [["a1", "a2"], [""]]);
  });
});
