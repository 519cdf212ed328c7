import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { CONVERSATIONS, LIMITS } from "../../../../control/base/model/limits.js";
import { PEER_KINDS } from "../../../../control/base/wire/peer-link.js";
import { constant, enumeration, structType } from "../../../../control/kernel/dataplane/layout.js";

/** Released versions never change. A new layout takes a new version, and a migration from the ones before. */
const FINGERPRINTS = { 1: "608fa769c80d74d7" };

const PINNED_STRUCTS = [
  "state",
  "tables",
  "fdb_bucket",
  "labels",
  "counters",
  "service_key",
  "shared_address",
  "sighting",
  "cached_route",
];
const PINNED_ENUMS = [
  "constant",
  "interface_flag",
  "algorithm",
  "port_kind",
  "fdb_bits",
  "counter",
  "peer_kind",
];

describe("the map layouts", () => {
  it("are those of their version", () => {
    const layouts = [PINNED_STRUCTS.map(structType), PINNED_ENUMS.map(enumeration)];
    const text = JSON.stringify(layouts, (_, value) => (value instanceof Map ? [...value] : value));
    assert.equal(
      createHash("sha256").update(text).digest("hex").slice(0, 16),
      FINGERPRINTS[constant("LAYOUT_VERSION")],
    );
  });

  it("have room for the stated limits", () => {
    assert.equal(constant("CONVERSATIONS"), CONVERSATIONS);
    assert.ok(constant("LAG_IDS") > LIMITS.lagId);
    assert.ok(constant("TABLE_SLOTS") > LIMITS.lags);
    assert.ok(constant("INTERFACE_SLOTS") >= 2 * LIMITS.interfaces);
    assert.ok(constant("FLOOD_COPIES") >= LIMITS.interfaces + LIMITS.lags + LIMITS.systems);
    assert.ok(constant("PORT_SLOTS") > constant("FLOOD_COPIES"));
  });

  it("number the peer-link kinds as the daemon does", () => {
    const codes = PEER_KINDS.map((kind) => constant(`KIND_${kind.toUpperCase().replaceAll("-", "_")}`));
    assert.deepEqual(codes, [...PEER_KINDS.keys()]);
  });
});
