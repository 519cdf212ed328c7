import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import {
  attachHost,
  eventually,
  openTcp,
  PATIENT,
  run,
  transfer,
  waitFor,
  Xlag,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { fileFor, PAIRS, ROUTER_SETTINGS, startPair } from "./support/router-site.js";
import { joinSubnet } from "./support/router.js";

const MARK = 0x10;
const offloadOf = (system) => system.show("offload");

function mirrored(system, prefixes = 0) {
  return waitFor("the mirror", async () => {
    const view = await offloadOf(system);
    const held = view.tables.reduce((sum, table) => sum + table.prefixes, 0);
    return view.state === "mirrored" && view["pending-changes"] === 0 && held >= prefixes && view;
  });
}

/** bgpd, and with `installs` also zebra, which writes the routes to the kernel. */
async function startBgp(namespace, lines, installs = false) {
  const files = { zebra: fileFor(namespace, "zebra.conf"), bgpd: fileFor(namespace, "bgpd.conf", lines) };
  const socket = join(dirname(files.bgpd), "zserv");
  const start = (daemon, ...more) =>
    namespace.spawn(daemon, [
      `/usr/lib/frr/${daemon}`,
      ...["--config_file", files[daemon], "--pid_file", `${files[daemon]}.pid`, "--socket", socket, ...more],
      ...[
        "--vty_socket",
        dirname(socket),
        "--vty_port",
        "0",
        "--log",
        "stdout",
        "--user",
        "root",
        "--group",
        "frrvty",
      ],
    ]);
  if (!installs) return start("bgpd", "--no_zebra");
  start("zebra");
  await waitFor("zebra", () => existsSync(socket));
  return start("bgpd");
}

describe("a router with routing.offload", function () {
  const lab = useLab(this);
  let router, client, upstreams;

  before(async () => {
    router = new Xlag(lab, "router");
    router.sysctl(ROUTER_SETTINGS);
    const hosts = ["client", "first", "second"].map((label) => attachHost(label, router));
    const lan = (vlan) => ({ vlan, addresses: [`10.0.${vlan}.1/24`, `fd00:${vlan}::1/64`] });
    router.configure({
      system: { grace: PATIENT.grace },
      ports: Object.fromEntries(
        hosts.map(({ cable }, at) => [cable.near.name, { "native-vlan": at === 0 ? 1 : 2 }]),
      ),
      "host-interfaces": { lan1: lan(1), lan2: lan(2) },
      routing: { offload: true },
    });
    await router.start();
    [client, ...upstreams] = hosts.map((host, at) => joinSubnet(host, at === 0 ? 1 : 2, 10 + at));
    // Each answers for the far network with a TTL of its own, which shows the way that a packet took.
    upstreams.forEach(({ namespace }, at) => {
      namespace.ip("route add local 100.64.0.0/10 dev lo");
      namespace.sysctl({ "net.ipv4.ip_default_ttl": 101 + at });
    });
  });

  /** The number of the upstream that answers a ping, or null. */
  async function answerer(address, seconds = 10) {
    const { stdout } = await client.namespace.attempt("ping", "-c1", `-W${seconds}`, address);
    const ttl = /ttl=(\d+)/.exec(stdout)?.[1];
    return ttl === undefined ? null : Number(ttl) - 100;
  }

  /** Waits until the mirror alone routes a ping to each address, and lists who answered. */
  function byMirror(addresses) {
    return waitFor("pings that the mirror routes", async () => {
      const before = await mirrored(router);
      const answers = [];
      for (const address of addresses) answers.push(await answerer(address, 1));
      const after = await offloadOf(router);
      const alone =
        after["route-lookups"] === before["route-lookups"] &&
        after.routed >= before.routed + 2 * addresses.length;
      return alone && !answers.includes(null) && answers;
    });
  }

  it("never takes a stale next hop while its daemon hangs, overruns, dies and returns", async () => {
    const by = (upstream) => router.ip(`route replace 100.100.0.0/24 via ${upstreams[upstream].address}`);
    for (const upstream of [1, 0]) {
      by(upstream);
      assert.deepEqual(await byMirror(["100.100.0.1"]), [upstream]);
    }
    const { readings } = await mirrored(router);

    router.daemon.signal("SIGSTOP");
    // Each change of the next hop is announced for each of its routes.
    const nextHop = (turn) => `nexthop replace id 900 via ${upstreams[turn % 2].address} dev lan2`;
    router.ip(
      nextHop(0),
      ...Array.from({ length: 250 }, (_, at) => `route add 100.101.${at}.0/24 nhid 900`),
      ...Array.from({ length: 601 }, (_, turn) => nextHop(turn)),
    );
    by(1);
    assert.equal(await answerer("100.100.0.1"), 1);
    router.daemon.signal("SIGCONT");
    await eventually("the overrun", async () => assert.ok((await mirrored(router)).readings > readings));
    assert.equal((await offloadOf(router)).reason, "notifications were lost");
    assert.deepEqual(await byMirror(["100.100.0.1", "100.101.0.1"]), [1, 0]);

    const { routed } = await offloadOf(router);
    await router.daemon.end("SIGKILL");
    by(0);
    assert.equal(await answerer("100.100.0.1"), 0);
    await router.start();
    assert.ok((await offloadOf(router)).routed >= routed + 2, "XDP routed nothing without the daemon");
    assert.deepEqual(await byMirror(["100.100.0.1"]), [0]);
    router.ip("nexthop delete id 900", "route delete 100.100.0.0/24");
  });

  it("routes by what FRR learns over BGP, and follows a session that ends", async () => {
    const shared = Array.from({ length: 200 }, (_, at) => `100.64.${at}.0/24`);
    const speaker = (as, id, peers, networks = []) => [
      `router bgp ${as}`,
      ` bgp router-id ${id}`,
      " no bgp ebgp-requires-policy",
      " no bgp network import-check",
      ...peers.flatMap((peer) => [
        ` neighbor ${peer} remote-as external`,
        ` neighbor ${peer} timers connect 1`,
      ]),
      " address-family ipv4 unicast",
      ...networks.map((network) => `  network ${network}`),
    ];
    const own = [["100.65.0.0/16"], ["100.65.1.0/24"]];
    await startBgp(
      router,
      speaker(
        64512,
        "10.0.2.1",
        upstreams.map(({ address }) => address),
      ),
      true,
    );
    const speakers = await Promise.all(
      upstreams.map(({ namespace, address }, at) =>
        startBgp(namespace, speaker(64513, address, ["10.0.2.1"], [...shared, ...own[at]])),
      ),
    );
    const multipath = () =>
      JSON.parse(router.run("ip", "-json", "route", "show", "proto", "bgp")).filter(
        ({ nexthops }) => nexthops,
      );
    await waitFor("routes by both upstreams", () => multipath().length === shared.length, 60);
    assert.ok(
      multipath().every(({ nhid }) => nhid > 0),
      "FRR uses no next-hop objects",
    );
    await mirrored(router, shared.length);
    assert.deepEqual(await byMirror(["100.65.0.1", "100.65.1.1"]), [0, 1]);
    const spread = Array.from({ length: 24 }, (_, at) => `100.64.${8 * at}.1`);
    assert.deepEqual(new Set(await byMirror(spread)), new Set([0, 1]));
    const { stdout } = await router.cli("show", "offload");
    assert.match(stdout, /Routing: +in XDP, by the mirror\n[^]*\nmain +ipv4 +2\d\d\n/);

    await speakers[1].end("SIGKILL");
    await waitFor(
      "the routes to be withdrawn",
      () => multipath().length === 0 && !router.ip("route show").includes("100.65.1.0"),
    );
    assert.deepEqual(new Set(await byMirror([...spread.slice(0, 8), "100.65.1.1"])), new Set([0]));
  });
});

for (const shape of PAIRS) {
  describe(`routing.connmark on a stateful ${shape.protocol} pair`, function () {
    const lab = useLab(this);

    it("offloads connections through NAT, closes them cleanly, and lets nothing else in", async () => {
      const routing = { offload: true, connmark: MARK, stateful: true };
      const { routers, server, client } = await startPair(lab, shape, { routing });
      const ruleset = `
        table ip firewall {
          chain forward {
            type filter hook forward priority filter; policy drop;
            ct state established,related accept
            ct state new iifname "lan2" ct mark set ${MARK} accept
          }
          chain postrouting {
            type nat hook postrouting priority srcnat;
            oifname "lan1" snat to 10.0.1.1
          }
        }
      `;
      for (const router of routers) run(router.enter(["nft", "-f", "-"]), ruleset);
      const routed = async () =>
        (await Promise.all(routers.map(offloadOf))).reduce((sum, view) => sum + view.routed, 0);
      const tracked = () =>
        routers.map((router) => router.run("conntrack", "-L", "-p", "tcp", "--mark", String(MARK))).join("");
      const before = await routed();
      const connection = await openTcp(client, server);
      await connection.echo(1_000_000);
      assert.ok((await routed()) - before > 1000, "the connection was not offloaded");
      assert.match(tracked(), /ESTABLISHED src=10.0.2.10 .* src=10.0.1.10 dst=10.0.1.1 /);
      connection.close();
      await eventually("the connection to close", () => assert.doesNotMatch(tracked(), /ESTABLISHED/));
      await transfer(client, server, 100_000);
      assert.notEqual((await server.namespace.attempt("ping", "-c1", "-W1", client.address)).status, 0);
    });
  });
}
