import assert from "node:assert/strict";
import { EtherType } from "../../control/base/wire/ethernet.js";
import { readMac } from "../../control/base/wire/mac.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { etherTypeFilter } from "../../control/kernel/linux/socket-filter.js";
import { attachHost, eventually, openTcp, Portal, transfer, waitFor } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { fileFor, hasProblems } from "./support/router-site.js";
import { ANYCAST_MAC, joinSubnet, makeRouter, neighbour } from "./support/router.js";

const SHAPES = [
  { protocol: "drcp", topology: "pair" },
  { protocol: "mslacp", systems: 2, direct: true },
];

for (const shape of SHAPES) {
  describe(`a router pair on ${shape.protocol}`, function () {
    const lab = useLab(this);
    let portal, left, right, server, client, lodger;
    const counters = (system) => system.show("counters");

    before(async () => {
      const interfaces = {
        lan1: { vlan: 1, "anycast-mac": ANYCAST_MAC },
        lan2: { vlan: 2, "anycast-mac": ANYCAST_MAC },
      };
      portal = new Portal(lab, {
        ...shape,
        config: { "host-interfaces": interfaces, routing: { offload: true }, metrics: {} },
      });
      left = portal.addPartner("ovs", "left");
      right = portal.addPartner("ovs", "right", { lag: { "native-vlan": 2 } });
      const single = attachHost("lodger", portal.system(2));
      portal.system(2).configure({ ports: { [single.cable.near.name]: {} } });
      await portal.start();
      portal.systems.forEach((system, index) => makeRouter(system, index + 2));
      [server, client, lodger] = [
        joinSubnet(left.host, 1, 10),
        joinSubnet(right.host, 2, 10),
        joinSubnet(single, 1, 11),
      ];
      await eventually("the gateway's addresses to be shared", async () => {
        for (const gateway of ["10.0.1.1", "fd00:1::1"]) {
          server.namespace.ip(`neighbour flush dev ${server.name}`);
          await server.namespace.attempt("ping", "-c1", "-W1", gateway);
          assert.equal(neighbour(server.namespace, gateway)?.lladdr, ANYCAST_MAC);
        }
      });
    });

    it("routes IPv4 and IPv6, in XDP", async () => {
      await transfer(server, client);
      await transfer(server, { ...client, address: client.address6 });
      const routed = await Promise.all(
        portal.systems.map(async (system) => (await counters(system)).events.routed),
      );
      assert.ok(routed[0] + routed[1] > 1000, `only ${routed.join(" and ")} packets were routed in XDP`);
    });

    it("keeps the shared addresses on both systems through duplicate address detection", () => {
      for (const system of portal.systems) assert.doesNotMatch(system.ip("address show"), /dadfailed/);
    });

    it("gives one answer for the gateway, and each system's own MAC for its own address", async () => {
      const options = { interface: lodger.name, netns: lodger.namespace.path };
      const socket = new PacketSocket({
        ...options,
        filter: etherTypeFilter([EtherType.arp, EtherType.ipv6]),
      });
      lodger.namespace.ip(`neighbour flush dev ${lodger.name}`);
      // The systems' own addresses come last, so any second answer for the gateway has arrived by the end.
      for (const address of ["10.0.1.1", "fd00:1::1", "10.0.1.2", "10.0.1.3", "fd00:1::2", "fd00:1::3"]) {
        assert.equal((await lodger.namespace.attempt("ping", "-c1", "-W10", address)).status, 0, address);
      }
      const fromGateway = socket.receive(1024).filter((frame) => readMac(frame, 6) === ANYCAST_MAC);
      socket.close();
      const arpReplies = fromGateway.filter(
        (frame) => frame.readUInt16BE(12) === EtherType.arp && frame[21] === 2,
      );
      const advertisements = fromGateway.filter((frame) => frame[20] === 58 && frame[54] === 136);
      assert.deepEqual([arpReplies.length, advertisements.length], [1, 1]);
      portal.systems.forEach((system, index) => {
        assert.match(
          system.ip("link show dev lan1"),
          new RegExp(neighbour(lodger.namespace, `10.0.1.${index + 2}`).lladdr),
        );
      });
    });

    it("never learns the anycast MAC", async () => {
      for (const system of portal.systems) {
        const entries = (await system.show("fdb")).filter(({ mac }) => mac === ANYCAST_MAC);
        assert.deepEqual(entries.map(({ port }) => port).sort(), ["lan1", "lan2"]);
      }
    });

    it("resolves a neighbour on the system that asked, and tells the other", async () => {
      const [asker, other] = portal.systems;
      for (const [address, length, source] of [
        ["10.0.1.77", 24, "10.0.1.1"],
        ["fd00:1::77", 64, "fd00:1::1"],
      ] as const) {
        // The answer goes to the anycast MAC, and enters at the other system, where the host is attached.
        lodger.namespace.ip(
          `address add ${address}/${length} dev ${lodger.name}${length === 64 ? " nodad" : ""}`,
        );
        await waitFor(`${address} to be resolved`, async () => {
          await asker.attempt("ping", "-c1", "-W0.2", "-I", source, address);
          return neighbour(asker, address)?.state.includes("REACHABLE");
        });
        await waitFor(
          `${address} to be synchronised`,
          () => neighbour(other, address)?.lladdr === lodger.mac,
        );
      }
    });

    it("has the kernel check a next hop that only XDP sends to", async () => {
      const state = (system) => neighbour(system, client.address).state[0];
      for (const system of portal.systems) {
        system.ip(`neighbour replace ${client.address} lladdr ${client.mac} dev lan2 nud stale`);
      }
      await waitFor("the next hop to be checked", async () => {
        await server.namespace.attempt("ping", "-c3", "-i0.05", "-W0.2", client.address);
        return portal.systems.some((system) => state(system) !== "STALE");
      });
    });

    if (shape.protocol === "mslacp") {
      it("warns, in its log and health, while offload bypasses a firewall", async () => {
        const [system] = portal.systems;
        const load = (...chains) =>
          system.run(
            "nft",
            "--file",
            fileFor(system, "rules", ["flush ruleset", "table inet filter {", ...chains, "}"]),
          );
        const chain = (name, type, hook, rest) =>
          `chain ${name} { type ${type} hook ${hook} priority 0; ${rest} }`;
        const harmless = [
          chain("own", "filter", "input", "counter;"),
          chain("empty", "filter", "forward", ""),
        ];
        load(...harmless, chain("closed", "filter", "forward", "policy drop;"));
        await hasProblems(system, [/^offload bypasses .* \(inet filter closed\)/]);
        const script = 'http.get("http://127.0.0.1:9785/healthz", (answer) => answer.pipe(process.stdout))';
        assert.match(
          (await system.attempt(process.execPath, "-e", script)).stdout,
          /degraded[^]*offload bypasses/,
        );
        assert.match(system.daemon.log(), /offload bypasses/);
        load(
          chain("rules", "filter", "forward", "tcp dport 23 drop;"),
          chain("out", "nat", "postrouting", "counter;"),
        );
        await hasProblems(system, [/\(inet filter rules, inet filter out\)/]);
        await system.reload({ routing: { connmark: 16 } });
        await hasProblems(system, []);
        await system.reload({ routing: { connmark: undefined } });
        await hasProblems(system, [/offload bypasses/]);
        load(...harmless);
        await hasProblems(system, []);
      });

      it("sends no routed packet between two LAGs over the peer link", async () => {
        const crossed = async () => {
          const views = await Promise.all(portal.systems.map(counters));
          return views.reduce((sum, view) => sum + view.interfaces.peer0["out-octets"], 0);
        };
        const before = await crossed();
        await Promise.all(Array.from({ length: 4 }, () => transfer(server, client)));
        // ARP and neighbour discovery do cross it.
        assert.ok((await crossed()) - before < 1400);
      });
    }

    it("keeps a TCP transfer going through a cut, a drain, a restart and the death of either router", async function () {
      this.timeout(3 * this.timeout());
      const connection = await openTcp(server, client);
      const through = (fault) =>
        Promise.all([connection.echo(2_000_000), fault()]).then(() => connection.echo(100_000));
      await through(() => left.links[0].cut());
      await through(() => left.links[0].restore());
      await portal.settled();
      await through(() => portal.system(1).cli("drain"));
      await through(() => portal.system(1).cli("undrain"));
      await through(() => portal.system(2).restart());
      assert.match(portal.system(2).ip("address show dev lan1"), /10\.0\.1\.1\/24/);
      for (const [index, system] of portal.systems.entries()) {
        await portal.settled();
        await through(() => system.die());
        await system.revive();
        makeRouter(system, index + 2);
      }
      await through(() => portal.settled());
    });
  });
}
