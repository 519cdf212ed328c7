import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { RELEASE } from "../../../../control/base/model/release.js";
import { render } from "../../../../control/cli/show/portal.js";
import { PAIRS, PORTAL_MAC, Site, TRIOS } from "../site.js";

const on = (wanted, change) => (number, config) => number === wanted && change(config);
const settingsOf = (site, number) => site.view(number).differences.map(({ setting }) => setting);

/** The VLANs in which A's untagged frames reach h1, whose port has VLAN 1 untagged and 5 tagged. */
function vlansOfUntagged(site) {
  const packets = Array.from({ length: 16 }, (_, flow) => site.sim.send("A", "broadcast", { flow }));
  site.sim.run(2);
  return [
    ...new Set(
      packets.map((packet) => (packet.deliveries.has("h1") ? (packet.tags.get("h1") ?? 1) : "lost")),
    ),
  ];
}

it("names the release of package.json to the other systems", () => {
  const manifest = readFileSync(new URL("../../../../package.json", import.meta.url), "utf8");
  assert.equal(RELEASE, JSON.parse(manifest).version);
});

for (const shape of PAIRS) {
  describe(`consistency under ${shape.protocol}`, () => {
    it("finds nothing where the systems agree, however a VLAN list is written", () => {
      const site = Site.formed({ ...shape, adjust: on(2, (config) => (config.lags.a.vlans = "20,1,10")) });
      assert.deepEqual([settingsOf(site, 1), settingsOf(site, 2), site.open()], [[], [], [1, 2]]);
    });

    for (const lacking of [1, 2]) {
      it(`loses no flow of a VLAN that system ${lacking} lacks, and says what differs`, () => {
        const other = 3 - lacking;
        const site = Site.formed({ ...shape, adjust: on(lacking, (config) => (config.lags.a.vlans = [20])) });
        assert.deepEqual(site.open(), [1, 2]);
        for (const vlan of [undefined, 10, 20]) site.assertCarries(vlan);

        const text = `vlans of LAG a is 20 here and 10,20 on s${other} (${site.machine(other).mac})`;
        assert.equal(site.logged(lacking, /consistency: vlans of LAG a is 20 here and 10,20 on s/).length, 1);
        assert.ok(render(site.view(lacking)).includes(text));
        assert.equal(
          site.view(lacking).differences[0].action,
          `the LAG has the VLANs that it has on s${other}`,
        );
        assert.deepEqual(site.view(other).differences, [
          {
            lag: "a",
            setting: "vlans",
            local: "10,20",
            remote: "20",
            systems: [{ mac: site.machine(lacking).mac, name: `s${lacking}` }],
            remedy: "set the same lags.a.vlans on every system, and reload",
            action: null,
          },
        ]);

        site.reload(lacking, (config) => (config.lags.a.vlans = [10, 20]));
        site.assertCarries(10, 200);
        assert.deepEqual(settingsOf(site, other), []);
        assert.equal(site.logged(other, /vlans of LAG a no longer differs/).length, 1);
      });
    }

    it("opens a closed member when the other's link or the other system fails", () => {
      const site = Site.formed({ ...shape, mtu: (number) => (number === 1 ? 9000 : 1500) });
      site.sim.run(10_000);
      site.sim.cable("s1:a0").cut();
      site.sim.run(100);
      site.assertCarries(20);
      site.sim.cable("s1:a0").mend();
      site.sim.run(5000);
      assert.deepEqual(site.open(), [1]);
      site.machine(1).crash();
      site.sim.run(200);
      site.assertCarries(20, 0, ["B", "h2"]);
    });

    it("gives up closing a member that the partner's min-links needs", () => {
      const site = new Site({ ...shape, mtu: (number) => (number === 1 ? 9000 : 1500) });
      site.sim.machine("a").reconfigure({
        lags: { up: { members: ["s1", "s2"], vlans: [10], "min-links": 2 } },
        ports: { edge: { vlans: [10] } },
      });
      site.sim.run(25_000);
      const changes = site.logged(2, /a0: /).length;
      site.sim.run(30_000);
      assert.deepEqual([site.open(), site.logged(2, /a0: /).length], [[1, 2], changes]);
      site.assertCarries(10);
    });

    it("keeps untagged frames in one VLAN: on a reload, through restarts and a drain, and when a system boots", () => {
      const site = Site.formed(shape);
      const assertOneVlan = (duration, allowed = [1]) => {
        for (const end = site.sim.now + duration; site.sim.now < end; site.sim.run(duration / 100))
          for (const vlan of vlansOfUntagged(site))
            assert.ok(allowed.includes(vlan), `${vlan} at ${site.sim.now}`);
      };
      site.reload(2, (config) => (config.lags.a["native-vlan"] = 5));
      // DRCP hands its gateways over when the native VLAN changes.
      assertOneVlan(20, [1, "lost"]);
      assertOneVlan(1000);
      site.machine(2).restartDaemon(100);
      assertOneVlan(300);
      for (const drained of [true, false]) {
        site.machine(1).drain(drained);
        assertOneVlan(2000, [1, "lost"]);
        assertOneVlan(100);
      }
      for (const number of [1, 2]) site.machine(number).restartDaemon(200 * number);
      assertOneVlan(2000);
      site.machine(2).crash();
      site.sim.run(200);
      site.machine(2).boot();
      assertOneVlan(8000, [1, "lost"]);
      assertOneVlan(100);
      assert.deepEqual(site.open(), [1, 2]);
    });

    it("closes the member with the smaller MTU", () => {
      const site = Site.formed({ ...shape, mtu: (number) => (number === 1 ? 1500 : 9000) });
      assert.deepEqual([site.open(), settingsOf(site, 2)], [[2], ["mtu"]]);
      assert.equal(site.member(1)["reason-code"], "inconsistent");
      assert.match(site.member(1).reason, /mtu of LAG a is 1500 here and 9000 on s2/);
      site.assertCarries(10);
      const opened = site.logged(1, /a0: forwarding/).length;
      site.machine(1).restartDaemon(200);
      site.sim.run(5000);
      assert.equal(site.logged(1, /a0: forwarding/).length, opened);
    });

    it("closes a static member whose partner speaks LACP to the others", () => {
      const site = Site.formed({ ...shape, adjust: on(1, (config) => (config.lags.a.lacp.mode = "off")) });
      assert.deepEqual([site.open(), [...site.machine(1).system.darkMembers]], [[2], ["a0"]]);
      site.assertCarries(10);
    });

    for (const [what, options, change] of [
      ["a static LAG", { lacp: { mode: "off" } }, () => {}],
      ["a LAG that would fall below min-links", {}, (config) => (config.lags.a["min-links"] = 2)],
    ]) {
      it(`closes no member of ${what}, and still loses no flow`, () => {
        const adjust = (number, config) => {
          change(config);
          if (number === 2) config.lags.a.vlans = [20];
        };
        const site = Site.formed({ ...shape, ...options, adjust, mtu: (number) => 1500 * number });
        assert.deepEqual(site.open(), [1, 2]);
        site.assertCarries(10);
      });
    }

    for (const id of [3, undefined]) {
      it(`blames the id and not the partner when the LAG's id is 1 here and ${id ?? "missing"} there`, () => {
        const site = Site.formed({ ...shape, adjust: on(2, (config) => (config.lags.a.id = id)) });
        site.sim.run(3000);
        const [closed] = site.numbers.filter((number) => !site.open().includes(number));
        assert.equal(site.member(closed)["reason-code"], "lag-id-differs");
        assert.match(site.member(closed).remedy, /lead to one partner: give both the same id/);
        const [{ setting, local, remote }] = site.view(1).differences;
        assert.deepEqual([setting, local, remote], ["id", 1, id ?? null]);
        site.reload(2, (config) => (config.lags.a.id = 1));
        site.sim.run(6000);
        assert.deepEqual([site.open(), settingsOf(site, 1), settingsOf(site, 2)], [[1, 2], [], []]);
      });
    }

    it("reports other settings, and closes nothing for them", () => {
      const adjust = (number, config) => {
        config["host-interfaces"] = { gw: { vlan: 10, "anycast-mac": `02:00:5e:00:01:0${number}` } };
        if (number === 1) return;
        Object.assign(config, { system: { grace: 4, name: "evil\u001b[2J" }, fdb: { ageing: 60 } });
        Object.assign(config.portal, { probe: { misses: 5 }, timers: { hello: 0.5 } });
        Object.assign(config.lags.a, {
          "min-links": 2,
          "max-links": 8,
          lacp: { mode: "passive", rate: "slow" },
        });
      };
      const site = Site.formed({ ...shape, adjust });
      assert.deepEqual(settingsOf(site, 1), [
        "system.grace",
        "portal.probe.misses",
        ...(shape.protocol === "mslacp" ? ["portal.timers.hello"] : []),
        "fdb.ageing",
        "anycast-mac in VLAN 10",
        "lacp.mode",
        "min-links",
        "max-links",
        "lacp.rate",
      ]);
      assert.deepEqual(site.open(), [1, 2]);
      assert.equal(site.view(1).differences[0].systems[0].name, "evil\\x1b[2J");
    });

    it("does not loop when only one system knows that the network sides are joined elsewhere", () => {
      const adjust = (number, config) => {
        config.ports.spare = { vlans: [5], "native-vlan": null };
        config.portal["carry-network"] = number === 1;
      };
      const site = Site.formed({ ...shape, adjust });
      site.sim.connect("s1:spare", "s2:spare");
      site.sim.run(2000);
      assert.deepEqual([site.arrivals("h1", "h2", 5), site.arrivals("h2", "h1", 5)], [16, 16]);
      assert.deepEqual(settingsOf(site, 1), ["portal.carry-network"]);
      site.machine(1).restartDaemon(10);
      for (let step = 0; step < 100; step++) {
        site.sim.run(0.2);
        assert.equal(site.machine(1).dataPlane.state.portal.carryNetwork, false);
      }
    });
  });
}

for (const shape of TRIOS) {
  describe(`consistency of three systems under ${shape.protocol}`, () => {
    for (const vlans of [[10, 20, 30], [10]]) {
      it(`loses no frame and flaps no link in a slow rolling reload to VLANs ${vlans}`, () => {
        const site = Site.formed(shape);
        const before = site.sim.now;
        for (const [place, number] of [3, 1, 2].entries()) {
          site.reload(number, (config) => (config.lags.a.vlans = vlans));
          site.assertCarries(10, 200, ["B", "h1"]);
          site.sim.run(5000);
          const carried = place === 0 ? [10, 20] : vlans;
          for (const vlan of [10, 20, 30])
            assert.equal(site.arrivals("A", "h2", vlan), carried.includes(vlan) ? 16 : 0);
        }
        assert.deepEqual(
          site.sim.timeline.filter(({ time, text }) => time >= before && /forwarding/.test(text)),
          [],
        );
      });
    }

    it("closes nothing for one system with a larger MTU, and gives a closed member's place to a spare", () => {
      assert.deepEqual(
        Site.formed({ ...shape, mtu: (number) => (number === 1 ? 9000 : 1500) }).open(),
        [1, 2, 3],
      );
      const adjust = (_, config) => (config.lags.a["max-links"] = 2);
      const site = Site.formed({ ...shape, adjust, mtu: (number) => (number === 1 ? 1500 : 9000) });
      assert.deepEqual(site.open(), [2, 3]);
    });

    it("remembers that a lost system had carry-network off, until a reload", () => {
      const site = Site.formed({
        ...shape,
        adjust: on(3, (config) => (config.portal["carry-network"] = false)),
      });
      site.machine(3).crash();
      site.sim.run(10_000);
      assert.deepEqual([site.arrivals("h1", "h2"), settingsOf(site, 1)], [0, ["portal.carry-network"]]);
      for (const number of [1, 2]) site.reload(number, () => {});
      assert.deepEqual([site.arrivals("h1", "h2"), settingsOf(site, 1)], [16, []]);
    });
  });
}

describe("a new portal.mac under MSLACP", () => {
  const NEW_MAC = "02:00:00:00:00:bb";
  const idsAtPartner = (site) =>
    Object.values(site.sim.machine("a").system.showLags(site.sim.now).up.members).map(
      (member) => member["partner-id"],
    );

  for (const order of [
    [1, 2, 3],
    [3, 2, 1],
  ]) {
    it(`is taken up once all have it, reloading in the order ${order}`, () => {
      const site = Site.formed({ protocol: "mslacp", systems: 3 });
      for (const number of order) {
        site.assertCarries(10, 2500, ["B"]);
        assert.deepEqual(idsAtPartner(site), [PORTAL_MAC, PORTAL_MAC, PORTAL_MAC]);
        site.reload(number, (config) => (config.portal.mac = NEW_MAC));
      }
      site.sim.run(5000);
      assert.deepEqual(
        [idsAtPartner(site), site.open()],
        [
          [NEW_MAC, NEW_MAC, NEW_MAC],
          [1, 2, 3],
        ],
      );
      assert.deepEqual([site.view(2).warnings, site.view(2).differences], [[], []]);
      site.machine(1).restartDaemon(200);
      site.assertCarries(10, 2000, ["B"]);
    });
  }

  for (const fault of ["crash", "leave"]) {
    it(`is not taken up on the ${fault} of the one system with the old one, until a reload`, () => {
      const site = Site.formed({ protocol: "mslacp", systems: 3 });
      for (const number of [2, 3]) site.reload(number, (config) => (config.portal.mac = NEW_MAC));
      site.sim.run(2000);
      site.machine(1)[fault]();
      site.sim.run(10_000);
      assert.deepEqual(idsAtPartner(site).slice(1), [PORTAL_MAC, PORTAL_MAC]);
      site.reload(2, () => {});
      site.sim.run(5000);
      assert.deepEqual(idsAtPartner(site).slice(1), [NEW_MAC, NEW_MAC]);
    });
  }
});
