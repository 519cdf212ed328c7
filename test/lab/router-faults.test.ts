/** What goes wrong with one router of a pair, and must not show. */
import assert from "node:assert/strict";
import { EtherType } from "../../control/base/wire/ethernet.js";
import { readMac } from "../../control/base/wire/mac.js";
import { Cable, eventually, Namespace, waitFor } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { startOspf } from "./support/frr.js";
import { ANYCAST_MAC, makeRouter, neighbour } from "./support/router.js";
import {
  advertisedGateways,
  fileFor,
  handsTo,
  hasProblems,
  PAIRS,
  startPair,
  startRadvd,
} from "./support/router-site.js";
import { ALL_ANSWERED, allFlowsWork, framesDuring, startStation } from "./support/station.js";

const FLOATING = "10.0.1.50";
const NO_ADDRESSES = { addresses: undefined, "anycast-addresses": undefined };
const STATEFUL_RULES = [
  "table inet firewall { chain forward { type filter hook forward priority 0; policy drop;",
  'ct state established accept; iifname "lan1" udp dport 7000 accept; }; }',
];

function addressesOf(system, name) {
  const [{ addr_info: listed }] = JSON.parse(system.run("ip", "-json", "address", "show", "dev", name));
  return listed
    .filter(({ scope }) => scope === "global")
    .map(({ local, prefixlen }) => `${local}/${prefixlen}`);
}

function startKeepalived(system, priority) {
  const file = fileFor(system, "keepalived.conf", [
    "global_defs {\n vrrp_version 3\n }",
    `vrrp_instance lan {\n interface lan1\n virtual_router_id 7\n priority ${priority}\n advert_int 0.3`,
    ` virtual_ipaddress {\n ${FLOATING}/24\n }\n }`,
  ]);
  const files = ["--use-file", file, "--pid", `${file}.pid`, "--vrrp_pid", `${file}.vrrp`];
  const service = system.spawn("keepalived", [
    "keepalived",
    "--dont-fork",
    "--log-console",
    "--no-syslog",
    "--vrrp",
    ...files,
  ]);
  const worker = () => Number(system.run("cat", `${file}.vrrp`));
  return { service, signal: (name) => process.kill(worker(), name) };
}

for (const shape of PAIRS) {
  describe(`one router of a pair on ${shape.protocol}`, function () {
    const lab = useLab(this);
    let site, first, second, server, client, uplink;

    /** Each flow is tried once, so this fails if any is swallowed. */
    async function nothingIsLost() {
      for (const address of [client.address, client.address6, "10.0.1.1"])
        assert.deepEqual(await server.flows(address), ALL_ANSWERED, address);
    }

    async function bothRoute() {
      for (const system of site.routers) await hasProblems(system, []);
      for (const system of site.routers) await handsTo(system, null);
      await site.settled();
      await site.works();
    }

    before(async () => {
      site = await startPair(lab, shape, {}, (portal) => {
        uplink = new Cable([portal.system(1), "up0"], new Namespace(lab, "core"), { plain: true });
      });
      ({ server, client } = site);
      [first, second] = site.routers;
      // The agents answer for the routers' own addresses.
      await Promise.all(site.routers.map((namespace) => startStation({ namespace })));
    });
    afterEach(async function () {
      if (this.currentTest.state === "passed") await bothRoute();
    });

    it("hands over while its interface is down, and gets its addresses back", async () => {
      for (const [system, other] of [site.routers, site.routers.toReversed()]) {
        const before = addressesOf(system, "lan2");
        system.ip("link set dev lan2 down");
        await handsTo(system, other);
        await hasProblems(system, [/^lan2: cannot route: the interface is down$/]);
        client.namespace.ip("neighbour flush all");
        await site.works();
        await nothingIsLost();
        system.ip("link set dev lan2 up");
        await handsTo(system, null);
        assert.deepEqual(addressesOf(system, "lan2").sort(), before.sort());
      }
    });

    it("hands over while it does not forward, and does not tell hosts that their gateway is no router", async () => {
      first.sysctl({ "net.ipv6.conf.all.forwarding": 0 });
      await handsTo(first, second);
      const frames = await framesDuring(server, async () => {
        server.namespace.ip("neighbour flush all");
        await site.works();
      });
      const advertisements = frames.filter((frame) => frame[20] === 58 && frame[54] === 136);
      assert.deepEqual(new Set(advertisements.map((frame) => frame[58] & 0x80)), new Set([0x80]));
      await nothingIsLost();
      first.sysctl({ "net.ipv6.conf.all.forwarding": 1 });
    });

    it("waits to restore after its uplink returns, and then for the restore delay", async () => {
      const reason = async () => (await first.show("lags")).left.members.eth0["reason-code"];
      const settings = (track, seconds) => ({
        lags: { left: { track, "wait-to-restore": seconds } },
        lldp: { interfaces: track },
        routing: { "restore-delay": seconds },
      });
      uplink.cut();
      await first.reload(settings(["up0"], 3600));
      await waitFor("the member to withdraw", async () => (await reason()) === "uplinks-down");
      uplink.restore();
      await waitFor("wait-to-restore", async () => (await reason()) === "wait-to-restore");
      await handsTo(first, second);
      await first.reload({ lags: { left: { "wait-to-restore": 0 } } });
      await site.settled();
      await hasProblems(first, [/restore delay/]);
      // As if its routing protocols had not converged.
      first.ip(`route add blackhole ${client.address}`);
      await first.restart();
      await site.settled();
      await hasProblems(first, [/restore delay/]);
      await site.works();
      await nothingIsLost();
      first.ip(`route delete blackhole ${client.address}`);
      await first.reload(settings([], 0));
    });

    it("follows a reload of its addresses, and leaves those of other tools", async () => {
      const lan1 = (addresses) => first.reload({ "host-interfaces": { lan1: { addresses } } });
      first.ip("address add 10.0.1.200/24 dev lan1", "route add 192.0.2.0/24 via 10.0.1.10");
      await lan1(["10.0.1.4/24", "fd00:1::2/56"]);
      assert.deepEqual(addressesOf(first, "lan1").sort(), [
        "10.0.1.1/24",
        "10.0.1.200/24",
        "10.0.1.4/24",
        "fd00:1::1/64",
        "fd00:1::2/56",
      ]);
      first.ip("address delete 10.0.1.200/24 dev lan1");
      await lan1(["10.0.1.2/24", "fd00:1::2/64"]);
      assert.match(first.ip("route get 192.0.2.1"), /via 10\.0\.1\.10 dev lan1 src 10\.0\.1\.2 /);
    });

    it("gives up a floating address that both held while keepalived's master stalled", async () => {
      const holders = () =>
        site.routers.filter((system) => addressesOf(system, "lan1").includes(`${FLOATING}/24`));
      const macIs = (mac) =>
        eventually(`the floating address to be at ${mac}`, async () => {
          await allFlowsWork(server, [FLOATING]);
          assert.equal(neighbour(server.namespace, FLOATING).lladdr, mac);
        });
      const [master, backup] = [startKeepalived(first, 200), startKeepalived(second, 100)];
      await waitFor("one master", () => holders().length === 1 && holders()[0] === first);
      await macIs(first.link("lan1").mac);
      master.signal("SIGSTOP");
      try {
        await macIs(ANYCAST_MAC);
      } finally {
        master.signal("SIGCONT");
      }
      await waitFor("one master again", () => holders().length === 1);
      await macIs(first.link("lan1").mac);
      await allFlowsWork(client, [FLOATING]);
      await Promise.all([backup.service.end(), master.service.end()]);
    });

    it("speaks OSPF through the LAG, and when stateful takes no packet that is sent to its own MAC", async () => {
      const rules = fileFor(first, "rules", STATEFUL_RULES);
      const speakers = await Promise.all([
        startOspf(client.namespace, "0.0.0.9", client.name),
        ...site.routers.map((system, index) => startOspf(system, `0.0.0.${index + 1}`, "lan2", ["lan1"])),
      ]);
      const [{ neighbours }] = speakers;
      await eventually(
        "two adjacencies and two next hops",
        async () => {
          assert.deepEqual(await neighbours(), ["0.0.0.1", "0.0.0.2"]);
          const nextHops = client.namespace.ip("route show 10.0.1.0/24").match(/(?<=via )\S+/g);
          assert.deepEqual(nextHops?.sort(), ["10.0.2.2", "10.0.2.3"]);
        },
        60,
      );
      client.namespace.sysctl({ "net.ipv4.fib_multipath_hash_policy": 1 });
      for (const system of site.routers) system.run("nft", "--file", rules);
      assert.ok((await server.flows(client.address, 300)).answered < ALL_ANSWERED.answered);
      for (const system of site.routers) await system.reload({ routing: { stateful: true } });
      await site.works();
      await allFlowsWork(client, ["10.0.2.2", "10.0.2.3"]);
      await eventually("the adjacencies", async () => assert.equal((await neighbours()).length, 2));
      await Promise.all(speakers.map(({ stop }) => stop()));
      for (const system of site.routers) system.run("nft", "flush", "ruleset");
      for (const system of site.routers) await system.reload({ routing: { stateful: false } });
    });

    it("stops, and neither a box that replies to the source MAC nor radvd's hosts notice", async () => {
      const radvd = site.routers.map(startRadvd);
      await waitFor("an advertised gateway", () => advertisedGateways(server).length > 0);
      const frames = await framesDuring(client, () => server.flows(client.address));
      const routed = frames.filter((frame) => frame.readUInt16BE(12) === EtherType.ipv4 && frame[23] === 17);
      assert.deepEqual(new Set(routed.map((frame) => readMac(frame, 6))), new Set([ANYCAST_MAC]));

      const heard = await framesDuring(server, async () => {
        await radvd[0].end();
        await first.stop();
        await site.works();
      });
      const farewells = heard.filter(
        (frame) => frame[20] === 58 && frame[54] === 134 && !frame.readUInt16BE(60),
      );
      assert.deepEqual([farewells, advertisedGateways(server)], [[], ["fe80::1"]]);
      assert.equal(neighbour(server.namespace, "fe80::1").lladdr, ANYCAST_MAC);
      // The last router's farewell is true.
      await radvd[1].end();
      await waitFor("the gateway to be withdrawn", () => advertisedGateways(server).length === 0);
      await first.start();
      assert.deepEqual(addressesOf(first, "lan1").sort(), [
        "10.0.1.1/24",
        "10.0.1.2/24",
        "fd00:1::1/64",
        "fd00:1::2/64",
      ]);
    });

    it("returns before another tool has set its addresses", async () => {
      for (const system of site.routers.toReversed())
        await system.reload({ "host-interfaces": { lan1: NO_ADDRESSES, lan2: NO_ADDRESSES } });
      assert.deepEqual(addressesOf(first, "lan1"), []);
      site.routers.forEach((system, index) => makeRouter(system, index + 2));
      await bothRoute();
      first.die();
      await first.revive();
      await site.settled();
      await handsTo(first, second);
      await hasProblems(first, [
        /^lan1: .* lacks the gateway's address/,
        /^lan2: .* lacks the gateway's address/,
      ]);
      server.namespace.ip("neighbour flush all");
      await site.works();
      await nothingIsLost();
      assert.equal(neighbour(server.namespace, "10.0.1.1").lladdr, ANYCAST_MAC);
      makeRouter(first, 2);
    });
  });
}
