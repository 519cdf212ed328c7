/** What the last release did, required of a portal in which only some systems run it. */
import assert from "node:assert/strict";
import {
  assertAtMostOnce,
  assertNone,
  eventually,
  exchange,
  linksAvoiding,
  mesh,
  type PortalShape,
  SLOWDOWN,
  startTraffic,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  type Xlag,
} from "../../../control/tools/lab/index.js";
import { neighbour } from "../../lab/support/router.js";
import { useLab } from "../../support/lab.js";
import { assertAllArrive, nameOf } from "../../support/portals.js";
import { OLD, RELEASE } from "./release.js";
import { page, Site, TAGGED } from "./site.js";

const RATE = { rate: 30 / SLOWDOWN };
/** A series that has counted a portal packet as unusable. */
const REFUSED = /event="(illegal-rx|malformed|wrong-\w+|own-address|replayed|key-error-replies)".*\} [1-9]/;

/** `programs` has the build of each system. The first is DRCP's number 1, or MSLACP's master. */
export function describeMixedPortal(shape: PortalShape, programs: readonly string[]): void {
  const ages = programs.map((program) => (program === OLD ? RELEASE : "new"));

  describe(`${nameOf(shape)} running mixed releases (${ages.join(", ")})`, function () {
    const lab = useLab(this);
    let site: Site;
    const health = async (system: Xlag) => JSON.parse(await page(system, "/healthz"));

    /** Makes a fault and mends it under traffic, which may be lost but never duplicated. */
    async function underTraffic(hosts, fault: () => Promise<void>): Promise<void> {
      const traffic = await startTraffic(mesh(hosts), RATE);
      await fault();
      await site.portal.settled();
      await waitForDelivery(mesh(site.hosts()));
      assertAtMostOnce(await traffic.stop());
    }

    before(async () => {
      site = new Site(lab, shape, programs);
      await site.start();
    });

    it("delivers unicast and every kind of flood exactly once", async () => {
      await assertAllArrive(site.hosts());
      await assertAllArrive(site.hosts(), { vlan: TAGGED, size: 1496 });
      await eventually("no unicast to be flooded", async () =>
        assertNone(await exchange(mesh(site.hosts(), {}, [])), "stray", "lost"),
      );
    });

    it("routes, and shares what its gateways learn of their neighbours", async () => {
      for (const { namespace } of site.hosts())
        for (const address of ["10.0.2.10", "fd00:2::10"])
          assert.equal((await namespace.attempt("ping", "-c1", "-w20", address)).status, 0, address);
      for (const [index, asker] of site.systems.entries()) {
        // The answer goes to the anycast MAC, and enters at the next system, where the host is attached.
        const next = (index + 1) % site.systems.length;
        const [host, address] = [site.singles[next], `10.0.1.${70 + index}`];
        host.namespace.ip(`address add ${address}/24 dev ${host.name}`);
        await waitFor(`${asker.label} to resolve ${address}`, async () => {
          await asker.attempt("ping", "-c1", "-W0.2", "-I", "10.0.1.1", address);
          return neighbour(asker, address)?.state.includes("REACHABLE");
        });
        for (const system of site.systems)
          await waitFor(
            `${system.label} to know ${address}`,
            () => neighbour(system, address)?.lladdr === host.mac,
          );
      }
    });

    it("sends the old systems nothing that they refuse, and at worst notes the other release", async () => {
      for (const system of site.systems) {
        await eventually(`the health of ${system.label}`, async () => {
          const { status, problems } = await health(system);
          assert.notEqual(status, "failing");
          assert.deepEqual(
            problems.filter(
              (text) => (system.program === OLD && RELEASE === "0.1.0") || !/release/.test(text),
            ),
            [],
          );
        });
        if (system.program !== OLD) continue;
        const refusals = (await page(system, "/metrics")).split("\n").filter((line) => REFUSED.test(line));
        assert.deepEqual(refusals, []);
      }
    });

    if (shape.protocol === "mslacp") {
      it("has the first system as master, and shares its FDB", async () => {
        assert.equal((await site.systems[0].show("portal")).role, "master");
        for (const [index, system] of site.systems.entries()) {
          await eventually(`the FDB of ${system.label}`, async () => {
            const fdb = await system.show("fdb");
            const portOf = (host) => fdb.find(({ mac, vlan }) => mac === host.mac && vlan === 1)?.port ?? "";
            assert.equal(portOf(site.server.host), "server");
            site.singles.forEach((host, at) => assert.match(portOf(host), at === index ? /^eth/ : /^peer:/));
          });
        }
      });
    }

    it("carries on when the link to any system is cut", () =>
      underTraffic(site.hosts(), async () => {
        for (const link of site.server.links) {
          link.cut();
          await waitForAggregation(site.server, linksAvoiding(site.server, link.near.namespace));
          await waitForDelivery(mesh(site.hosts()));
          link.restore();
          await site.portal.settled();
        }
      }));

    it("keeps one side active when the last system's peer link is cut", () =>
      underTraffic(site.hosts(), async () => {
        const last = site.systems.at(-1);
        const [peerLink] = site.portal.peerLinksOf(last);
        peerLink.cut();
        await waitForAggregation(site.server, linksAvoiding(site.server, last));
        await waitForDelivery(mesh(site.hosts(last)));
        peerLink.restore();
      }));

    // A chain without its middle is two islands, so there only its ends die.
    const victims = shape.protocol === "drcp" && shape.topology === "chain" ? [0] : [0, 1];
    for (const index of victims) {
      it(`survives the death and return of system ${index + 1}, which is ${ages[index]}`, async () => {
        const victim = site.systems[index];
        await underTraffic(site.hosts(victim), async () => {
          victim.die();
          await waitForAggregation(site.server, linksAvoiding(site.server, victim));
          await waitForDelivery(mesh(site.hosts(victim)));
          await victim.revive();
        });
        site.makeRouter(victim);
        await site.waitForGateway();
      });
    }
  });
}
