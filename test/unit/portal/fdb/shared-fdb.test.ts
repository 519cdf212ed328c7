import assert from "node:assert/strict";
import { peerPortName } from "../../../../control/base/model/forwarding.js";
import { Site, TRIOS } from "../site.js";

const STATION = { name: "station", mac: "02:aa:00:00:00:01" };

function stations(count, port) {
  return Array.from({ length: count }, (_, index) => {
    const octets = index.toString(16).padStart(6, "0").replace(/(..)/g, ":$1");
    return { mac: `02:bb:00${octets}`, vlan: 1, port };
  });
}

for (const shape of TRIOS) {
  describe(`the shared FDB under ${shape.protocol}`, () => {
    let site, sim;
    const behind = (number) => peerPortName(site.machine(number).mac);
    const sizes = () =>
      site.numbers.map(
        (number) =>
          site
            .machine(number)
            .system.showFdb()
            .filter(({ mac }) => mac.startsWith("02:bb")).length,
      );

    /** One unicast frame, so that only the systems on its way see it. */
    function speak(host, to) {
      sim.host(host).send(sim.host(to), {}, STATION);
      sim.run(10);
    }

    beforeEach(() => {
      site = Site.formed(shape);
      sim = site.sim;
      for (const host of ["A", "B", "h1", "h2", "h3"]) sim.trace(host, "broadcast");
    });

    it("floods to a host that was moved to another system and says nothing", () => {
      sim.cable("h1").remove();
      sim.connect("h1", "s3:spare");
      sim.run(20);
      assert.deepEqual(site.ports(sim.host("h1").mac), [null, null, null]);
      for (const from of ["A", "h2", "h3"]) assert.equal(site.arrivals(from, "h1"), 16, from);
    });

    it("follows a station from one LAG to another, and on to a single port, by unicast alone", () => {
      speak("A", "h1");
      assert.deepEqual(site.ports(STATION.mac), ["a", "a", "a"]);
      speak("B", "h1");
      assert.deepEqual(site.ports(STATION.mac), ["b", "b", "b"]);
      speak("h3", "h2");
      assert.deepEqual(site.ports(STATION.mac), [behind(3), behind(3), "edge"]);
    });

    it("takes the later of two places where an address was seen while the systems were apart", () => {
      sim.cable("s3:left").cut();
      sim.run(500);
      speak("h1", "h2");
      speak("h2", "h1");
      sim.run(500);
      speak("h3", "h1");
      sim.cable("s3:left").mend();
      sim.run(3000);
      assert.deepEqual(site.ports(STATION.mac), [behind(3), behind(3), "edge"]);
    });

    it("clears a LAG, another system's ports, a VLAN or everything on every system", () => {
      const known = () =>
        ["A", "B", "h1", "h3"].filter((host) => site.ports(sim.host(host).mac).some(Boolean));
      const clear = (filter) => {
        site.machine(3).handle({ kind: "clear-fdb", ...filter });
        sim.run(5);
        return known();
      };
      assert.deepEqual(clear({ vlan: 10 }), ["A", "B", "h1", "h3"]);
      assert.deepEqual(clear({ port: "a" }), ["B", "h1", "h3"]);
      assert.deepEqual(clear({ port: behind(1) }), ["B", "h3"]);
      assert.deepEqual(clear({}), []);
      sim.trace("h1", "broadcast");
      sim.run(10_000);
      assert.deepEqual(known(), ["h1"]);
    });

    it("keeps a static address where it is on every system, through a clear and an impostor", () => {
      site.reload(1, (config) => (config.fdb = { static: [{ mac: STATION.mac, port: "edge" }] }));
      sim.run(10);
      site.machine(2).handle({ kind: "clear-fdb" });
      speak("h3", "h2");
      assert.deepEqual(site.ports(STATION.mac), ["edge", behind(1), behind(1)]);
    });

    it("forgets a VLAN's addresses on a port that loses the VLAN", () => {
      sim.trace("h1", "broadcast", { vlan: 10 });
      site.reload(1, (config) => (config.ports.edge.vlans = []));
      sim.run(10);
      assert.deepEqual(site.ports(sim.host("h1").mac, 10), [null, null, null]);
      assert.deepEqual(site.ports(sim.host("h1").mac), ["edge", behind(1), behind(1)]);
    });

    for (const downtime of [0.5, 300]) {
      it(`keeps a LAG's addresses when the system that learned them reboots in ${downtime} ms`, () => {
        site.machine(3).handle({ kind: "sightings", entries: stations(100, "a") });
        sim.run(100);
        site.machine(3).crash();
        sim.run(downtime);
        site.machine(3).boot();
        sim.run(8000);
        assert.deepEqual(sizes(), [100, 100, 100]);
      });
    }

    it("brings 20,000 addresses and a clear over links that lose and reorder frames", () => {
      const impair = () => {
        for (const number of [2, 3]) {
          const cable = sim.cable(`s${number}:left`);
          cable.impair({ jitter: 0.02 });
          cable.discards = () => sim.random.chance(0.1);
        }
      };
      impair();
      site.machine(1).handle({ kind: "sightings", entries: stations(20_000, "edge") });
      assert.ok(
        sim.runUntil(() => sizes().every((size) => size === 20_000), 10_000, 500),
        String(sizes()),
      );
      site.machine(3).handle({ kind: "clear-fdb" });
      assert.ok(
        sim.runUntil(() => sizes().every((size) => size === 0), 10_000, 500),
        String(sizes()),
      );
    });

    for (const last of ["h1", "h3"]) {
      it(`reaches a station that stops flapping and falls silent at ${last}`, () => {
        for (let round = 0; round < 12; round++) for (const host of ["h1", "h3"]) speak(host, "h2");
        for (const pause of [300, 1500]) {
          speak(last, "h2");
          sim.run(pause);
        }
        const packet = sim.host("h2").send({ ...STATION, ip: Buffer.alloc(4) });
        sim.run(5);
        assert.ok(packet.deliveries.has(last));
      });
    }

    it("reports an address that flaps between two systems, and then follows it to where it stays", () => {
      for (let round = 0; round < 40; round++) for (const host of ["h1", "h3"]) speak(host, "h2");
      assert.equal(
        site.logged(1, new RegExp(`${STATION.mac} in VLAN 1 is flapping between edge and ${behind(3)}`))
          .length,
        1,
      );
      assert.ok(site.machine(1).system.fdb.counters.moves < 12);
      sim.run(600);
      speak("h2", "h1");
      assert.deepEqual(site.ports(STATION.mac), [behind(2), "edge", behind(2)]);
    });
  });
}
