import assert from "node:assert/strict";
import { matchesPattern } from "../../../control/config/interface-names.js";
import { validateWithRanges } from "../../../control/config/name-ranges.js";
import { assertOnlyError, errorsOf, read, saved, warningsOf } from "./files.js";

const portsOf = (key) => Object.keys(read(JSON.stringify({ ports: { [key]: {} } })).ports);

describe("several interfaces in one name", () => {
  const RANGES = {
    "swp[1-4]": "swp1 swp2 swp3 swp4",
    "eth{0..1}": "eth0 eth1",
    "swp1,swp2": "swp1 swp2",
    "swp1, swp[3,5-6], swp{a,b}": "swp1 swp3 swp5 swp6 swpa swpb",
    "swp[1-2]s[0-1]": "swp1s0 swp1s1 swp2s0 swp2s1",
    "p[08-10]": "p08 p09 p10",
    "p[2-1]": "p2 p1",
  };
  for (const [range, names] of Object.entries(RANGES))
    it(`writes out ${range}`, () => assert.deepEqual(portsOf(range), names.split(" ")));

  it("writes them out wherever interfaces are named", () => {
    const short = `
lags: { a: { members: "e[1-2]", links: { "e[1-2]": { priority: 5 } }, track: ["u[1-2]"] } }
ports: ["u[1-2]"]
interfaces: { "e[1-2],u1": { mtu: 9000 } }
lldp: { interfaces: "l[1-2] l7", ports: { "l[1-2]": { direction: receive } } }`;
    const { lags, ports, interfaces, lldp } = read(short);
    const lists = [
      lags.a.members,
      lags.a.links,
      lags.a.track,
      ports,
      interfaces,
      lldp.interfaces,
      lldp.ports,
    ];
    assert.deepEqual(
      lists.map((list) => (Array.isArray(list) ? list : Object.keys(list)).join()),
      ["e1,e2", "e1,e2", "u1,u2", "u1,u2", "e1,e2,u1", "l1,l2,l7", "l1,l2"],
    );
    assert.deepEqual(warningsOf(short), []);
  });

  it("lets an interface or a LAG of that very name win", () => {
    const written = {
      ports: { "swp[1-4]": {}, "swp1-4": {} },
      lags: { "a,b": { members: "x" }, c: { members: "y", track: ["a,b"] } },
    };
    const { config, problems, advice } = validateWithRanges(written, new Set(["swp[1-4]", "swp1-4"]));
    assert.deepEqual(
      [Object.keys(config.ports), config.lags.c.track, problems, advice],
      [["swp[1-4]", "swp1-4"], ["a,b"], [], []],
    );
  });

  it("warns of what may be a range, and of a pattern where none works", () => {
    assert.match(
      warningsOf("ports: { swp1-4: }").join(),
      /"swp1-4" is taken for one interface.*write "swp\[1-4\]"/,
    );
    assert.match(warningsOf("lags: { a: { members: swp1-swp4 } }").join(), /write "swp\[1-4\]"/);
    assert.match(warningsOf("lags: { a: { members: veth* } }").join(), /a pattern works only under ports/);
    assert.deepEqual(warningsOf("ports: { veth*: , vm100-1: }"), []);
  });

  it("still runs what was valid as single names, and says why it was not written out", () => {
    for (const other of ["lags: { a: { members: swp1 } }\nports:", "ports:\n  swp1:"]) {
      const text = `${other}\n  swp[1-2]:`;
      assert.ok(Object.hasOwn(read(text).ports, "swp[1-2]"));
      assert.match(warningsOf(text).join(), /no range can be written out while this is wrong: .*swp1/);
    }
  });

  it("refuses a range beyond the limits at once", () => {
    assertOnlyError('ports: { "p[1-999999999][1-999999999]": }', /keep to the limit of 256/);
    assert.notDeepEqual(errorsOf(`ports: { "${"[1-9]".repeat(800)}": }`), []);
  });

  it("takes only * and ? for wildcards", () => {
    const matching = (pattern) =>
      ["tap1", "tap10", "tap1.5", "xtap1"].filter((name) => matchesPattern(pattern, name));
    assert.deepEqual(["tap*", "tap?", "tap1.*", "(tap*"].map(matching), [
      ["tap1", "tap10", "tap1.5"],
      ["tap1"],
      ["tap1.5"],
      [],
    ]);
  });
});

describe("slips", () => {
  it("warns of host interfaces that land in VLAN 1 unasked", () => {
    assert.deepEqual(warningsOf("host-interfaces:\n  vlan10:\n  vlan20:"), [
      ":2: host-interfaces.vlan10: has no vlan, so it is in VLAN 1, as vlan20 is; add vlan: 10",
      ":3: host-interfaces.vlan20: has no vlan, so it is in VLAN 1, as vlan10 is; add vlan: 20",
    ]);
    assert.deepEqual(warningsOf("host-interfaces: { lan0: , vlan10: { vlan: 1 } }"), []);
  });

  it("warns of the examples' key, also in a file", () => {
    saved("replace-this-secret\n", "example.key");
    for (const key of ["key: replace-this-secret", "key-file: example.key"])
      assert.match(
        warningsOf(`portal: { protocol: mslacp, peer-links: a, ${key} }`).join(),
        /is the examples' key/,
      );
  });

  it("translates the keys of bonding and Cumulus", () => {
    assertOnlyError(
      "ports: { a: { vlan: 10 } }",
      /unknown key; write native-vlan for the VLAN of untagged frames/,
    );
    assertOnlyError("lags: { a: { members: b, lacp-rate: 1 } }", /write lacp: \{ rate: fast \} for 1/);
    assertOnlyError("lags: { a: { bond-slaves: b c } }", /bond-slaves: unknown key; did you mean members\?/);
    assertOnlyError("lags: { a: { members: b, clag_id: 1 } }", /did you mean id\?/);
  });
});
