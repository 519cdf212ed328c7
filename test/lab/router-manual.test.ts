/** Follows docs/routing.md from two bare machines to a firewalled pair, and then takes each router away. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import {
  attachPartner,
  Cable,
  eventually,
  PORTAL_MAC,
  Segment,
  waitFor,
  waitForAggregation,
} from "../../control/tools/lab/index.js";
import { LONG_GRACE } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { BootedMachine } from "./support/booted-machine.js";
import { hasProblems } from "./support/router-site.js";
import { allFlowsWork, startStation } from "./support/station.js";

const PAGE = readFileSync(new URL("../../docs/routing.md", import.meta.url), "utf8");
const [install, copy, enable] = [...PAGE.matchAll(/```sh\n([^`]*)```/g)].map(([, commands]) => commands);
const PROVIDER = ["203.0.113.254", "2001:db8:20::254"];
const CONNECTIONS = 32;

const swapTwoAndThree = (text) =>
  text.replace(/(?<=\d\.|::)[23](?![\d.:])/g, (last) => (last === "2" ? "3" : "2"));

const PROTOCOLS = {
  mslacp: () => ({ timers: { wait: 0.5, restart: LONG_GRACE } }),
  drcp: (number) => ({ protocol: "drcp", number, mac: PORTAL_MAC }),
};

function setUpHost({ namespace, name }, addresses, routes) {
  namespace.sysctl({ [`net.ipv6.conf.${name}.disable_ipv6`]: 0 });
  namespace.ip(
    ...addresses.map(
      (address) => `address add ${address} dev ${name}${address.includes(":") ? " nodad" : ""}`,
    ),
    ...routes.map((route) => `route add ${route}`),
  );
}

for (const [protocol, portalOf] of Object.entries(PROTOCOLS)) {
  describe(`the manual's firewalled pair, on ${protocol}`, function () {
    const lab = useLab(this);
    let routers, peerLink, switches, server, provider;

    /** Waits until all is well, and returns the router that routes and the one that does not. */
    async function settled() {
      for (const router of routers) await router.waitForMembers();
      for (const each of switches) await waitForAggregation(each);
      for (const each of switches) await each.redistribute();
      for (const router of routers) await hasProblems(router, []);
      return waitFor("one router to route", async () => {
        const views = await Promise.all(routers.map((router) => router.show("gateways")));
        const idle = views.map(
          ({ interfaces }) => Object.values(interfaces).filter((each) => each["handed-to"]).length,
        );
        return (idle.join() === "0,2" && routers) || (idle.join() === "2,0" && routers.toReversed());
      });
    }

    const copiedTo = (router) =>
      eventually(`the connections to reach ${router.label}`, () => {
        const listed = ["ipv4", "ipv6"].map((family) => router.run("conntrack", "-L", "-f", family)).join("");
        assert.equal(listed.match(/ESTABLISHED.*dport=7000.*ASSURED/g)?.length, 2 * CONNECTIONS);
      });
    const allSurvive = async () => assert.equal(await server.echo(), 2 * CONNECTIONS);

    before(async () => {
      routers = ["router1", "router2"].map((label) => new BootedMachine(lab, label, { ipv6: true }));
      const management = new Segment(lab, "management");
      for (const router of routers) management.connect([router, "eth8"], { plain: true });
      peerLink = new Cable([routers[0], "eth7"], [routers[1], "eth7"]);
      switches = ["servers", "provider"].map((label) => attachPartner(lab, "ovs", label, routers));
      for (const [index, router] of routers.entries()) {
        router.ip(`address add 198.51.100.${index + 2}/24 dev eth8`);
        router.type(install + copy);
        if (index === 1)
          for (const file of ["etc/xlag/xlag.yaml", "etc/conntrackd/conntrackd.conf"])
            router.edit(file, swapTwoAndThree);
        router.type(enable);
        router.overrides = { portal: portalOf(index + 1), routing: { "restore-delay": 1 } };
      }
      setUpHost(
        switches[0].host,
        ["10.0.10.10/24", "2001:db8:10::10/64"],
        ["default via 10.0.10.1", "default via 2001:db8:10::1"],
      );
      setUpHost(
        switches[1].host,
        [`${PROVIDER[0]}/24`, `${PROVIDER[1]}/64`],
        ["2001:db8:10::/64 via 2001:db8:20::1"],
      );
      [server, provider] = await Promise.all(switches.map(({ host }) => startStation(host)));
      await Promise.all([...routers, ...switches].map((machine) => machine.start()));
      await settled();
      await allFlowsWork(server, PROVIDER);
    });

    it("shows what the page shows", async () => {
      const [, idle] = await settled();
      const printed = /router2# xlag show gateways\n([^`]*)```/.exec(PAGE)[1];
      const withoutSystem = (text) => text.replace(/router\d \(02:1a(:\w\w){4}\)/g, "SYSTEM");
      assert.equal(withoutSystem((await idle.cli("show", "gateways")).stdout), withoutSystem(printed));
    });

    it("lets every connection out, with NAT, and uses every link", async () => {
      const received = async () => {
        const views = await Promise.all(routers.map((router) => router.show("counters")));
        return views.flatMap(({ interfaces }) => [interfaces.eth0["in-pkts"], interfaces.eth1["in-pkts"]]);
      };
      const before = await received();
      assert.deepEqual(await server.open(PROVIDER[0], CONNECTIONS), Array(CONNECTIONS).fill("203.0.113.1"));
      assert.deepEqual(
        await server.open(PROVIDER[1], CONNECTIONS),
        Array(CONNECTIONS).fill("2001:db8:10::10"),
      );
      await allSurvive();
      (await received()).forEach((count, link) =>
        assert.ok(count - before[link] > 20, `link ${link} is idle`),
      );
    });

    it("lets nothing in", async () => {
      assert.equal((await provider.flows("2001:db8:10::10", 300)).answered, 0);
    });

    it("keeps the connections through a drain of either router", async () => {
      for (let turn = 0; turn < 2; turn++) {
        const [routing, idle] = await settled();
        await copiedTo(idle);
        await Promise.all([routing.cli("drain"), allSurvive()]);
        await allSurvive();
        await routing.cli("undrain");
        assert.equal((await settled())[0].label, idle.label);
      }
    });

    it("keeps them through a restart of the daemon that routes, and then the loss of the peer link", async () => {
      const [routing, idle] = await settled();
      await Promise.all([routing.restartDaemon(), allSurvive()]);
      assert.equal((await settled())[0].label, routing.label);
      await copiedTo(idle);
      peerLink.cut();
      await waitFor("a split", async () => (await idle.show("portal")).state !== "formed");
      await allSurvive();
      peerLink.restore();
      await settled();
      await allSurvive();
    });

    it("keeps them through the death of either, which comes back by itself", async () => {
      for (let turn = 0; turn < 2; turn++) {
        const [routing, idle] = await settled();
        await copiedTo(idle);
        routing.die();
        await allSurvive();
        await routing.revive();
        assert.equal((await settled())[0].label, idle.label);
        await allSurvive();
      }
      await allFlowsWork(server, PROVIDER);
    });
  });
}
