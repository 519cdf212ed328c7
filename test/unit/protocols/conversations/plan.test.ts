import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { CONVERSATIONS } from "../../../../control/base/model/limits.js";
import { algorithmName, ZERO_DIGEST } from "../../../../control/protocols/conversations/algorithm.js";
import { plan } from "./support.js";

const IDS = Array.from({ length: CONVERSATIONS }, (_, id) => id);

describe("algorithms and digests", () => {
  it("reproduces the digests that IEEE publishes", () => {
    assert.equal(plan({ "link-map": "one-plus-n" }).port.mapDigest, "d2dc4cf241740239408945bd87391286");
    assert.equal(plan({ "link-map": "two-plus-n" }).port.mapDigest, "fe8fec2effe6cd1cbd78c2a968aa5d20");
  });

  it("gives one digest to one map however it is written, and another to any other map", () => {
    const digest = (...rules: object[]): string => plan({ "link-map": rules }).port.mapDigest;
    const halves = [
      { conversations: "odd", links: [1, 2] },
      { conversations: "even", links: ["1-2"] },
    ];
    assert.equal(digest(...halves), digest({ conversations: ["0-4095"], links: [1, 2] }));
    const different = [
      digest(),
      digest(...halves),
      digest(halves[0]),
      digest({ conversations: "all", links: [] }),
      digest({ conversations: "all", links: [2, 1] }),
      digest({ conversations: "all", links: [1, 2], rotate: true }),
    ];
    assert.equal(new Set(different).size, different.length);
  });

  it("identifies each algorithm", () => {
    const names = ["unspecified", "c-vid", "s-vid", "i-sid", "flow-hash"];
    const ids = names.map((name) => plan({ "port-algorithm": name }).port.id);
    assert.deepEqual(ids, [0x0080c200, 0x0080c201, 0x0080c202, 0x0080c203, 0x0080c205]);
    assert.deepEqual([...ids, 0x0080c283, 7].map(algorithmName), [
      ...names,
      "i-sid+service-map",
      "0x00000007",
    ]);
    assert.equal(plan().port.classifier, null);
    assert.deepEqual(plan().gateway.classifier, { algorithm: "c-vid", serviceMap: null });
  });

  it("has a zero service digest without a service map, and keeps the earlier releases' for them", () => {
    const ports = ["c-vid", "flow-hash", "i-sid"].map((name) => plan({ "port-algorithm": name }).port);
    const md5 = (text: string): string => createHash("md5").update(text).digest("hex");
    assert.deepEqual(new Set(ports.map(({ serviceDigest }) => serviceDigest)), new Set([ZERO_DIGEST]));
    assert.deepEqual(
      ports.map(({ ruleDigest }) => ruleDigest),
      [ZERO_DIGEST, md5("xlag flow-hash 1"), md5("xlag i-sid 1")],
    );
  });

  it("compiles and digests a service map", () => {
    const { port } = plan({
      "port-algorithm": "i-sid",
      "service-map": [{ services: ["65537-65536"], conversation: 1 }],
    });
    assert.equal(port.id, 0x0080c283);
    assert.deepEqual(port.classifier, {
      algorithm: "i-sid",
      serviceMap: new Map([
        [65536, 1],
        [65537, 1],
      ]),
    });
    const rows = IDS.map((id) => (id === 1 ? "0001000000010001" : "") + id.toString(16).padStart(4, "0"));
    assert.equal(port.serviceDigest, createHash("md5").update(rows.join(""), "hex").digest("hex"));
  });
});

describe("gateway maps", () => {
  it("spreads conversations evenly over any two or three systems by default", () => {
    const compiled = plan();
    for (const present of [
      [1, 2, 3],
      [1, 2],
      [1, 3],
      [2, 3],
    ]) {
      const owners = IDS.map((id) =>
        compiled.gatewayPreference(id).find((system) => present.includes(system)),
      );
      for (const system of present) {
        const share = owners.filter((owner) => owner === system).length;
        assert.ok(Math.abs(share - CONVERSATIONS / present.length) <= 2);
      }
    }
  });

  it("follows rules, and digests the result", () => {
    const compiled = plan({ "gateway-map": [{ conversations: ["10-11"], systems: [3, 1] }] });
    assert.deepEqual(compiled.gatewayPreference(11), [3, 1]);
    assert.deepEqual(compiled.gatewayPreference(12), plan().gatewayPreference(12));
    assert.notEqual(compiled.gateway.mapDigest, plan().gateway.mapDigest);
  });

  it("keeps a system's disabled conversations out of the digest", () => {
    const compiled = plan({ "gateway-disabled": [0, "14-15"] });
    assert.deepEqual([...compiled.gatewayEnabled.subarray(0, 3)], [0x7f, 0xfc, 0xff]);
    assert.equal(compiled.gateway.mapDigest, plan().gateway.mapDigest);
  });
});

describe("errors in conversation keys", () => {
  const picking = { "port-algorithm": "c-vid", picking: { links: [1, 2] } };
  const bundles = (...list: object[]): object => ({ ...picking, picking: { links: [1, 2], bundles: list } });
  const mapped = (...services: unknown[]): object[] =>
    services.map((one) => ({ services: [one], conversation: 1 }));
  const cases: [object, RegExp][] = [
    [{ "service-map": mapped(1) }, /service-map.*no service IDs; choose/],
    [{ "gateway-service-map": mapped(5000) }, /gateway-service-map.*5000 is no c-vid; use/],
    [{ "gateway-service-map": mapped("1-9", 9) }, /service 9 is listed twice; keep/],
    [{ "port-algorithm": "i-sid", "service-map": mapped("0-16777215") }, /too many service IDs; list/],
    [{ "link-map": [{ conversations: "all", links: [1, "3-1"] }] }, /links.*listed twice/],
    [{ "link-map": [{ conversations: "all", links: ["1-65535"] }] }, /links.*at most 4095/],
    [{ "link-map": [{ conversations: [4096], links: [1] }] }, /conversations.*0 to 4095/],
    [{ "link-map": [{ conversations: "all", links: ["1-256"], rotate: true }] }, /links.*in turn; list/],
    [{ ...picking, picking: { links: ["1-256"] } }, /picking.links.*at most 255/],
    [{ "gateway-disabled": ["0-4095", 1] }, /gateway-disabled.*list each once/],
    [{ "link-map": "round-robin" }, /link-map.*one-plus-n/],
    [{ "gateway-map": [{ conversations: "all", systems: [4] }] }, /systems.*1 to 3/],
    [{ picking: picking.picking }, /port-algorithm.*choose c-vid/],
    [{ ...picking, "port-algorithm": "s-vid" }, /gateway-algorithm.*set this to s-vid/],
    [{ ...picking, "link-map": "one-plus-n" }, /link-map.*remove one/],
    [bundles({ services: [1], links: [3] }), /link 3 is unknown; add/],
    [
      { ...bundles({ services: [2] }, { services: [3] }), "service-map": mapped("2-3") },
      /shares conversation 1/,
    ],
    [
      { ...bundles({ services: [1], congruent: false }), "discard-wrong-conversation": "on" },
      /any link; use off/,
    ],
  ];
  for (const [keys, message] of cases)
    it(`says ${message.source}`, () => assert.throws(() => plan(keys), message));
});
