import assert from "node:assert/strict";
import fc from "fast-check";
import { render } from "../../../../control/cli/show/lldp.js";
import { lldpInterfaces } from "../../../../control/config/lldp.js";
import { configSchema } from "../../../../control/config/schema.js";
import { type Fabric, type Node, pair } from "./fabric.js";
import { alone, frameOf, hex, mandatory, tlv } from "./frames.js";

const ETH0 = { lldp: { interfaces: ["eth0"] } };
const LAG = { lags: { bond: { members: ["eth0", "eth1"], vlans: [10], "native-vlan": 7 } } };

function times(fabric: Fabric, node: Node, since = 0): number[] {
  return fabric.sentBy(node, since).map(({ time }) => time);
}

function chassis(node: Node, port = "eth0"): string[] {
  return node.port(port).neighbors.map((neighbor) => neighbor["chassis-id"]);
}

function aggregate(node: Node, now: number, partners: Record<string, string | null>): void {
  const members = Object.entries(partners).map(
    ([name, partner]) => [name, { lag: "bond", aggregated: true, portId: 9, partner }] as const,
  );
  node.discovery.setAggregation(new Map(members), now);
  node.step();
}

describe("LLDP transmission", () => {
  it("starts fast, then keeps to the interval", () => {
    const { fabric, node } = alone(ETH0);
    fabric.run(70_000);
    assert.deepEqual(times(fabric, node), [0, 1000, 2000, 3000, 33_000, 63_000]);
  });

  it("starts fast again for a new neighbour, but not for a known one", () => {
    const { fabric, node } = alone(ETH0);
    fabric.run(10_000);
    node.receive("eth0", frameOf(...mandatory()));
    fabric.run(10_000);
    node.receive("eth0", frameOf(...mandatory(), tlv(5, "78")));
    fabric.run(10_000);
    assert.deepEqual(times(fabric, node, 10_000), [10_000, 11_000, 12_000, 13_000]);
  });

  it("sends a change at once, and the latest one when the credit returns", () => {
    const { fabric, a, b } = pair(ETH0, ETH0);
    fabric.run(20_000);
    for (let mtu = 2001; mtu <= 2010; mtu++) a.setLink("eth0", { mtu });
    fabric.run(5000);
    assert.deepEqual(times(fabric, a, 20_000), [20_000, 20_000, 20_000, 20_000, 20_000, 21_000]);
    assert.equal(b.port().neighbors[0]?.["max-frame-size"], 2028);
  });

  it("never exceeds the credit, whatever happens to the port", () => {
    const steps = fc.array(fc.tuple(fc.nat(2), fc.nat(255), fc.nat(400)), { minLength: 30, maxLength: 80 });
    const property = fc.property(steps, (script) => {
      const { fabric, node } = alone(ETH0);
      for (const [action, value, pause] of script) {
        if (action === 0) node.setLink("eth0", { up: value % 3 > 0 });
        else if (action === 1) node.setLink("eth0", { mtu: 1500 + value });
        else node.receive("eth0", frameOf(...mandatory(value % 9, value % 4)));
        fabric.run(pause);
      }
      const sent = times(fabric, node);
      sent.forEach((first, from) =>
        sent.forEach((last, to) => assert.ok(to < from || to - from < 5 + (last - first) / 1000)),
      );
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });

  it("describes the system and the port", () => {
    const lldp = { "management-addresses": ["192.0.2.1", "2001:db8::1"], interval: 10, hold: 3 };
    const { fabric, a, b } = pair({ ...LAG, lldp, system: { name: "leaf1" } }, ETH0);
    aggregate(a, 0, { eth0: b.mac });
    fabric.run(5000);
    const numbering = { "interface-numbering": "unknown", "interface-number": 0 };
    assert.deepEqual(b.port().neighbors, [
      {
        "chassis-id": a.mac,
        "chassis-id-type": "mac-address",
        "port-id": "eth0",
        "port-id-type": "interface-name",
        ttl: 31,
        "system-name": "leaf1",
        "system-description": "xlag",
        "port-description": "eth0 (bond)",
        capabilities: { supported: ["bridge"], enabled: ["bridge"] },
        "management-addresses": [
          { address: "192.0.2.1", ...numbering },
          { address: "2001:db8::1", ...numbering },
        ],
        "port-vlan": 7,
        "link-aggregation": { capable: true, aggregated: true, "port-id": 9 },
        "max-frame-size": 1522,
        dcbx: {},
        "unknown-tlvs": [],
        "xlag-witness": 1,
        source: "02:00:00:01:00:01",
        age: 4,
        "expires-in": 30,
        stale: false,
      },
    ]);
  });

  it("fits the largest configuration into 1500 octets", () => {
    const long = "x".repeat(255);
    const { fabric } = alone({
      ...LAG,
      system: { name: long },
      lldp: {
        description: long,
        ports: { eth0: { description: long } },
        "management-addresses": ["::1", "::2", "::3", "::4"],
        topology: { "device-type": "bridge" },
      },
      dcbx: {
        eth0: {
          pfc: {},
          ets: { recommend: {} },
          applications: Array.from({ length: 128 }, (_, protocol) => ({
            selector: "tcp",
            protocol,
            priority: 1,
          })),
        },
      },
    });
    const length = fabric.sent[0]?.frame.length ?? 0;
    assert.ok(length > 1300 && length <= 1514, `${length} octets`);
  });

  it("says goodbye on leaving, and is then silent", () => {
    const { fabric, a, b } = pair(ETH0, ETH0);
    fabric.run(10_000);
    a.step({ kind: "leave" });
    fabric.run(1);
    assert.deepEqual(chassis(b), []);
    a.reconfigure(ETH0);
    fabric.run(100_000);
    const payloads = fabric.sentBy(a, 10_000).map(({ frame }) => frame.subarray(14, 36));
    assert.deepEqual(payloads, [hex("0207 04 020000010000  0405 05 65746830  0602 0000  0000")]);
  });

  it("cancels the timers of a removed interface, and waits the reinit delay if it returns", () => {
    const { fabric, a, b } = pair(ETH0, ETH0);
    fabric.run(10_000);
    a.reconfigure({});
    assert.equal(a.discovery.deadline(), Infinity);
    fabric.run(500);
    assert.deepEqual([a.view().ports, chassis(b)], [{}, []]);
    a.reconfigure(ETH0);
    fabric.run(1600);
    assert.deepEqual(times(fabric, a, 10_000).slice(0, 2), [10_000, 12_000]);
    assert.deepEqual([chassis(a), chassis(b)], [[b.mac], [a.mac]]);
  });

  it("sends nothing for a reload that changes nothing", () => {
    const { fabric, a } = pair(LAG, ETH0);
    fabric.run(10_000);
    a.reconfigure(LAG);
    assert.deepEqual([times(fabric, a, 10_000), chassis(a).length], [[], 1]);
  });

  it("can only transmit, or only receive", () => {
    const only = (direction: string) => ({ lldp: { ports: { eth0: { direction } } } });
    const { fabric, a, b } = pair(ETH0, ETH0);
    fabric.run(10_000);
    a.reconfigure(only("receive"));
    fabric.run(40_000);
    assert.deepEqual([chassis(a), chassis(b)], [[b.mac], []]);
    a.reconfigure(only("transmit"));
    fabric.run(40_000);
    assert.deepEqual([chassis(a), chassis(b)], [[], [a.mac]]);
  });

  it("wakes 128 idle ports only to transmit, and changes nothing for a repeated frame", () => {
    const ports = Array.from({ length: 128 }, (_, at) => `eth${at}`);
    const { fabric, node } = alone({ lldp: { interfaces: ports } }, ports);
    node.receive("eth5", frameOf(...mandatory(1, 1000)));
    fabric.run(10_000);
    const { revision } = node.discovery;
    let wakes = 0;
    for (; node.discovery.deadline() <= 310_000; wakes++) fabric.run(node.discovery.deadline() - fabric.now);
    node.receive("eth5", frameOf(...mandatory(1, 1000)));
    assert.deepEqual(
      [wakes, times(fabric, node, 10_000).length, node.discovery.revision],
      [10, 1280, revision],
    );
  });
});

describe("LLDP neighbours", () => {
  it("ages a neighbour out at its TTL, counted from its latest frame", () => {
    const { fabric, node } = alone(ETH0);
    node.receive("eth0", frameOf(...mandatory(1, 5)));
    fabric.run(4000);
    node.receive("eth0", frameOf(...mandatory(1, 5)));
    fabric.run(4999);
    assert.equal(chassis(node).length, 1);
    fabric.run(1);
    assert.deepEqual([chassis(node), node.port().counters["entries-aged-out"]], [[], 1]);
  });

  it("keeps the same chassis on another member through a shutdown, a timeout and the loss of an interface", () => {
    const losses = [
      (node: Node) => node.receive("eth0", frameOf(...mandatory(1, 0))),
      (node: Node) => node.receive("eth0", frameOf(...mandatory(1, 1))),
      (node: Node) => node.step({ kind: "link", interface: "eth0", status: null }),
    ];
    for (const lose of losses) {
      const { fabric, node } = alone(LAG, ["eth0", "eth1"]);
      for (const port of ["eth0", "eth1"]) node.receive(port, frameOf(...mandatory()));
      lose(node);
      fabric.run(1000);
      assert.deepEqual([chassis(node, "eth0"), chassis(node, "eth1")], [[], ["02:00:00:00:ff:01"]]);
    }
  });

  it("keeps the oldest neighbours at the limit, and says so until the others would have expired", () => {
    const { fabric, node } = alone({ lldp: { interfaces: ["eth0"], "max-neighbors": 2 } });
    for (let id = 1; id <= 200; id++) node.receive("eth0", frameOf(...mandatory(id, id <= 2 ? 120 : 10)));
    assert.deepEqual(chassis(node), ["02:00:00:00:ff:01", "02:00:00:00:ff:02"]);
    assert.deepEqual([node.port().counters["frame-discard"], node.notices.length], [198, 3]);
    assert.match(render(node.view()), /Warning: eth0: some neighbours are ignored/);
    fabric.run(10_000);
    assert.equal(node.port()["too-many-neighbors"], false);
  });

  it("logs a flapping neighbour at a bounded rate", () => {
    const { node } = alone(ETH0);
    for (let count = 0; count < 1000; count++) node.receive("eth0", frameOf(...mandatory(1, count % 2)));
    assert.equal(node.notices.length, 20);
  });

  it("discards frames for another agent, tagged frames and broken ones, and says why", () => {
    const good = frameOf(...mandatory());
    const cases: [Buffer, string][] = [
      [Buffer.concat([hex("0180c2000003"), good.subarray(6)]), "not addressed to the nearest bridge"],
      [
        Buffer.concat([good.subarray(0, 12), hex("8100 000a"), good.subarray(12)]),
        "the frame has a VLAN tag",
      ],
      [good.subarray(0, 20), "a TLV runs past the end of the frame"],
      [Buffer.concat([good, Buffer.alloc(10_000)]), "the frame is too long"],
    ];
    const { node } = alone(ETH0);
    for (const [frame, reason] of cases) {
      node.receive("eth0", frame);
      assert.deepEqual([chassis(node), node.port()["last-discard"]], [[], reason]);
    }
  });

  it("shows unknown TLVs, and hostile names escaped", () => {
    const { node } = alone(ETH0);
    node.receive(
      "eth0",
      frameOf(...mandatory(), tlv(5, "1b5b324a 0a ff c3a9"), tlv(127, "aabbcc 09 0102"), tlv(42, "07")),
    );
    const text = render(node.view());
    assert.ok(text.includes(String.raw`\x1b[2J\x0a\xffé`));
    assert.match(text, /127 +aa:bb:cc +9 +0102\n.* 42 +- +- +07/);
    assert.ok(node.notices[0]?.message.includes(String.raw`\x1b[2J`));
    assert.equal(node.port().counters["tlv-unknown"], 2);
  });

  it("drops the NULs that end a name, a description or an ID in text, and no others", () => {
    const { node } = alone(ETH0);
    const ids = [tlv(1, "07 737731 00"), tlv(2, "05 7031 00"), tlv(3, "0078")];
    const texts = [
      tlv(4, "00"),
      tlv(5, "737731 00"),
      tlv(6, "61 00 62 0000"),
      tlv(127, "0080c2 03 000a 02 7600"),
    ];
    node.receive("eth0", frameOf(...ids, ...texts));
    const [neighbor] = node.port().neighbors;
    const keys = [
      "chassis-id",
      "port-id",
      "port-description",
      "system-name",
      "system-description",
      "vlan-names",
    ];
    assert.deepEqual(
      keys.map((key) => neighbor[key]),
      ["sw1", "p1", "", "sw1", String.raw`a\x00b`, [{ vlan: 10, name: "v" }]],
    );
    assert.equal(node.notices[0]?.message, "LLDP neighbour sw1 port p1 appeared");
  });

  it("keeps every octet of a binary ID, and tells apart IDs that differ in a last NUL", () => {
    const { node } = alone(ETH0);
    for (const id of ["0100", "00", "41", "4100"])
      node.receive("eth0", frameOf(mandatory()[0], tlv(2, `07 ${id}`), tlv(3, "0078")));
    assert.deepEqual(
      node.port().neighbors.map((neighbor) => neighbor["port-id"]),
      [String.raw`\x01\x00`, String.raw`\x00`, "A", "A"],
    );
  });

  it("is not forgotten, and forgets nobody, through a restart", () => {
    const { fabric, a, b } = pair(LAG, ETH0);
    fabric.run(20_000);
    const notices = b.notices.length;
    a.restart();
    assert.deepEqual(chassis(a), [b.mac]);
    fabric.run(200_000);
    assert.deepEqual([chassis(a), b.port().neighbors[0]?.age, b.notices.length], [[b.mac], 219, notices]);
  });

  it("drops saved neighbours of a link that went away during the restart", () => {
    const { fabric, a } = pair(ETH0, ETH0);
    fabric.run(5000);
    a.links.clear();
    a.restart();
    assert.deepEqual([a.port().link, chassis(a)], ["absent", []]);
  });

  it("refuses a snapshot that it cannot read", () => {
    const { node } = alone(ETH0);
    assert.throws(() => node.start({ version: 2, ports: [] }), /version/);
    assert.throws(
      () => node.start({ version: 1, ports: [["eth0", { neighbors: ["AAAA"] }]] }),
      /saved LLDP neighbour/,
    );
  });
});

describe("LLDP cabling check", () => {
  const [X, Y] = ["02:00:00:00:00:aa", "02:00:00:00:00:bb"];
  const cases: [string, number[], (string | null)[], boolean][] = [
    ["one switch", [1, 1], [null, null], false],
    ["two switches that are one LACP system", [1, 2], [X, X], false],
    ["a member with no neighbour", [1], [X, Y], false],
    ["two LACP systems", [1, 2], [X, Y], true],
    ["a switch that speaks no LACP", [1, 2], [X, null], true],
    ["two switches without LACP", [1, 2], [null, null], true],
  ];
  for (const [name, neighbors, partners, warns] of cases) {
    it(`${warns ? "warns of" : "accepts"} ${name}`, () => {
      const { node } = alone(LAG, ["eth0", "eth1"]);
      neighbors.forEach((id, at) => node.receive(`eth${at}`, frameOf(...mandatory(id))));
      aggregate(node, 0, Object.fromEntries(partners.map((partner, at) => [`eth${at}`, partner])));
      assert.equal(
        /Warning: bond: .*eth0 to 02:00:00:00:ff:01.*eth1 to 02:00:00:00:ff:02/.test(render(node.view())),
        warns,
      );
      assert.equal(node.view().warnings.length, Number(warns));
    });
  }
});

describe("LLDP interfaces", () => {
  const listed = (lldp: object): string[] =>
    lldpInterfaces(
      configSchema.parse({
        ...LAG,
        ports: { eth4: {} },
        "host-interfaces": { lan0: {} },
        dcbx: { eth9: {} },
        lldp,
      }),
    );

  it("are the switched ones and those that lldp or dcbx names", () => {
    assert.deepEqual(listed({ interfaces: ["eth8", "eth0", "constructor"] }), [
      "eth0",
      "eth1",
      "eth4",
      "eth8",
      "constructor",
      "eth9",
    ]);
  });

  it("can be turned off singly, or all but some", () => {
    assert.deepEqual(listed({ ports: { eth1: { enabled: false } } }), ["eth0", "eth4", "eth9"]);
    assert.deepEqual(listed({ enabled: false }), []);
    assert.deepEqual(listed({ enabled: false, ports: { eth4: { enabled: true } } }), ["eth4"]);
  });
});
