/** Puts the same questions to one Linux router and to a pair, and requires the same answers. */
import assert from "node:assert/strict";
import { chmodSync } from "node:fs";
import { EtherType } from "../../control/base/wire/ethernet.js";
import { addressToText } from "../../control/base/wire/ip-address.js";
import { readMac } from "../../control/base/wire/mac.js";
import { waitFor } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { ANYCAST_MAC, neighbour } from "./support/router.js";
import {
  advertisedGateways,
  fileFor,
  PAIRS,
  REAL_TIMERS,
  startLinuxRouter,
  startPair,
  startRadvd,
} from "./support/router-site.js";
import { ALL_ANSWERED, framesDuring, startStation } from "./support/station.js";

const GATEWAYS = ["10.0.1.1", "fd00:1::1"];
const AGEING_SECONDS = REAL_TIMERS ? 150 : 4;

const distinct = (values) => [...new Set(values)].sort();
const isIpv4 = (frame) => frame.readUInt16BE(12) === EtherType.ipv4;
const isIpv6 = (frame) => frame.readUInt16BE(12) === EtherType.ipv6;
const isUdp = (frame) => (isIpv4(frame) && frame[23] === 17) || (isIpv6(frame) && frame[20] === 17);
const isIcmpv6 = (frame, type) => isIpv6(frame) && frame[20] === 58 && frame[54] === type;
const isArpReply = (frame) => frame.readUInt16BE(12) === EtherType.arp && frame[21] === 2;
const sourceOf = (frame) => readMac(frame, 6);

async function ping({ namespace }, ...args) {
  return (await namespace.attempt("ping", "-n", "-c1", "-W10", ...args)).stdout;
}

function shortenNeighbourTimers(namespace, names) {
  const timers = { base_reachable_time_ms: 600, delay_first_probe_time: 1, gc_stale_time: 1 };
  for (const [timer, value] of Object.entries(timers)) {
    const keys = names.flatMap((name) => [4, 6].map((version) => `net.ipv${version}.neigh.${name}.${timer}`));
    namespace.sysctl(Object.fromEntries(keys.map((key) => [key, value])));
  }
}

/** Each returns what a host saw. They run in this order. */
const OBSERVATIONS = {
  async "answers to questions for the gateway"({ server }) {
    server.namespace.ip(`neighbour flush dev ${server.name}`);
    const frames = await framesDuring(server, async () => {
      for (const address of [...GATEWAYS, `fe80::1%${server.name}`]) await ping(server, address);
    });
    const isGateway = (frame) => /::1$/.test(addressToText(frame.subarray(62, 78)));
    return {
      arp: frames
        .filter((frame) => isArpReply(frame) && frame[31] === 1)
        .map((frame) => frame.toString("hex", 6, 32)),
      // The flags, the target and its MAC.
      discovery: frames
        .filter((frame) => isIcmpv6(frame, 136) && isGateway(frame))
        .map((frame) => `${sourceOf(frame)} ${frame.toString("hex", 58)}`),
    };
  },

  async "routed flows, with their source MAC and hop limit"({ server, client }) {
    const flows = [];
    const frames = await framesDuring(server, async () => {
      for (const address of [client.address, client.address6]) flows.push(await server.flows(address));
    });
    const seen = frames.filter(isUdp).map((frame) => `${sourceOf(frame)} ${frame[isIpv4(frame) ? 22 : 21]}`);
    return { flows, seen: distinct(seen) };
  },

  async "the gateway's own replies"({ server }) {
    const frames = await framesDuring(server, async () => {
      for (const address of GATEWAYS) await ping(server, address);
    });
    const replies = frames.filter((frame) => (isIpv4(frame) && frame[34] === 0) || isIcmpv6(frame, 129));
    return replies.map(sourceOf);
  },

  async "the addresses of the routers in the other subnet"({ client, routers }) {
    const own = routers.flatMap((_, index) => [`10.0.1.${index + 2}`, `fd00:1::${index + 2}`]);
    // A router takes what is for itself with no hop left, and on the interface that it was sent to.
    const rules =
      'table inet test { chain in { type filter hook input priority 0; iifname "lan1" tcp dport 7000 drop; }; }';
    for (const router of routers) router.run("nft", rules);
    await Promise.all(routers.map((namespace) => startStation({ namespace })));
    const results = [];
    for (const address of ["10.0.1.1", ...own])
      results.push(/ 1 received/.test(await ping(client, "-t1", address)));
    for (const address of own) results.push((await client.open(address, 16)).length === 16);
    await client.close();
    for (const router of routers) router.run("nft", "flush", "ruleset");
    return distinct(results);
  },

  async "errors from the router"({ server, client }) {
    const errors = [];
    for (const args of [["-t1", client.address], ["-t1", client.address6], ["10.9.9.9"], ["fd00:9::9"]])
      errors.push(/^From \S+ icmp_seq=1 (.*)$/m.exec(await ping(server, ...args))?.[1]);
    return errors;
  },

  async "a host that changes its MAC and asks for its gateway"({ server, client, routers, works }) {
    for (const router of routers) {
      const confirm = (address) => `neighbour replace ${address} lladdr ${server.mac} dev lan1 nud reachable`;
      router.ip(confirm(server.address), confirm(server.address6));
    }
    server.namespace.ip(
      `link set dev ${server.name} address 02:1b:00:00:00:01`,
      `neighbour flush dev ${server.name}`,
    );
    // A confirmed entry lasts at least 15 s, so only the question can mend both families in this time.
    await works(7);
    return client.flows(server.address);
  },

  async "router advertisements"({ server, routers }) {
    let daemons;
    const frames = await framesDuring(server, async () => {
      daemons = routers.map(startRadvd);
      await waitFor("an advertised gateway", () => advertisedGateways(server).length > 0);
    });
    await Promise.all(daemons.map((daemon) => daemon.end("SIGKILL")));
    const advertisements = frames.filter((frame) => isIcmpv6(frame, 134));
    return {
      frames: distinct(advertisements.map((frame) => `${sourceOf(frame)} ${frame.toString("hex", 54)}`)),
      gateways: advertisedGateways(server),
      mac: neighbour(server.namespace, "fe80::1").lladdr,
    };
  },

  async "a lease through a DHCP relay"({ server, client, routers }) {
    const leases = fileFor(client.namespace, "leases");
    const options = ["--conf-file=/dev/null", "--port=0", "--no-ping", `--dhcp-leasefile=${leases}`];
    const pool = ["--dhcp-range=10.0.1.99,10.0.1.99,255.255.255.0", "--dhcp-option=option:router,10.0.1.1"];
    const relay = ["dhcrelay", "-4", "-d", "--no-pid", "-id", "lan1", "-iu", "lan2", client.address];
    const daemons = [
      client.namespace.spawn("dnsmasq", ["dnsmasq", "--no-daemon", ...options, ...pool]),
      ...routers.map((router) => router.spawn("dhcrelay", relay)),
    ];
    const script = fileFor(server.namespace, "lease", ["#!/bin/sh", 'echo "$1 $ip $subnet $router"']);
    chmodSync(script, 0o755);
    const ask = ["udhcpc", "-fnq", "-t20", "-T1", "-i", server.name, "-s", script];
    const { stdout } = await server.namespace.attempt(...ask);
    await Promise.all(daemons.map((daemon) => daemon.end("SIGKILL")));
    return /^bound (.*)$/m.exec(stdout)?.[1];
  },

  async "flows while all neighbour entries age and are checked"({ server, client, routers }) {
    if (!REAL_TIMERS) {
      for (const router of routers) shortenNeighbourTimers(router, ["lan1", "lan2"]);
      for (const { namespace, name } of [server, client]) shortenNeighbourTimers(namespace, [name]);
      for (const namespace of [...routers, server.namespace, client.namespace])
        namespace.ip("neighbour flush all");
    }
    const [results, macs] = [[], []];
    // Fewer packets than the kernel queues for a neighbour that it is still asking for.
    for (const end = performance.now() + AGEING_SECONDS * 1000; performance.now() < end;) {
      for (const address of [client.address, client.address6])
        results.push(JSON.stringify(await server.flows(address)));
      macs.push(...GATEWAYS.map((address) => neighbour(server.namespace, address)?.lladdr ?? ANYCAST_MAC));
      await new Promise((done) => setTimeout(done, 300));
    }
    return { results: distinct(results), macs: distinct(macs) };
  },
};

const VARIANTS = [
  { shape: PAIRS[0], routing: { stateful: true } },
  { shape: PAIRS[0], routing: { offload: true } },
  { shape: PAIRS[1], routing: {} },
  { shape: PAIRS[1], routing: { offload: true, stateful: true } },
];

describe("what hosts see of their router", () => {
  const expected = {};

  describe("one Linux router", function () {
    const lab = useLab(this);

    it("gives the answers to compare with", async () => {
      const site = await startLinuxRouter(lab);
      for (const [name, observe] of Object.entries(OBSERVATIONS)) expected[name] = await observe(site);
      const [questions, routed, replies, addresses, errors, , advertised, lease, aged] =
        Object.values(expected);
      assert.deepEqual([questions.arp.length, questions.discovery.length], [1, 2]);
      assert.deepEqual(routed, { flows: [ALL_ANSWERED, ALL_ANSWERED], seen: [`${ANYCAST_MAC} 63`] });
      assert.deepEqual([replies, addresses], [[ANYCAST_MAC, ANYCAST_MAC], [true]]);
      assert.equal(errors.filter(Boolean).length, 4);
      assert.deepEqual([advertised.frames.length, advertised.gateways], [1, ["fe80::1"]]);
      assert.equal(lease, "10.0.1.99 255.255.255.0 10.0.1.1");
      assert.deepEqual(aged.results, [JSON.stringify(ALL_ANSWERED)]);
    });
  });

  for (const { shape, routing } of VARIANTS) {
    describe(`a pair on ${shape.protocol} with routing ${JSON.stringify(routing)}`, function () {
      const lab = useLab(this);
      let site;

      before(async () => {
        site = await startPair(lab, shape, { routing });
      });

      for (const [name, observe] of Object.entries(OBSERVATIONS))
        it(`is the same in ${name}`, async () => assert.deepEqual(await observe(site), expected[name]));
    });
  }
});
