import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { CONVERSATIONS, LIMITS } from "../../../../control/base/model/limits.js";
import { PEER_KINDS } from "../../../../control/base/wire/peer-link.js";
import { constant, enumeration, structType } from "../../../../control/kernel/dataplane/layout.js";
import { adoptableMaps, MAP_NAMES, mapPin } from "../../../../control/kernel/dataplane/pinned-maps.js";

/** The structs in each pinned map. */
const CONTENTS = {
  state: ["state"],
  tables: ["tables"],
  fdb: ["fdb_bucket"],
  labels: ["labels"],
  counters: ["counters"],
  services: ["service_key"],
  shared: ["shared_address"],
  sightings: ["sighting"],
  routes: ["cached_route"],
  router: [],
  handover: ["handover"],
  heard: ["heard"],
  guards: ["guards"],
  gateways: ["gateways"],
  taps: ["tap"],
  tallies: ["tallies"],
  framing: ["framing"],
  observers: ["observers"],
  specimens: ["specimen"],
  rings: ["observation"],
  detours: ["detours"],
};

/** By pin. A line never changes once it is released: another layout takes another pin. */
const LAYOUTS = {
  xlag_map_state_v1: "6a89ada6f5ffbf37",
  xlag_map_tables_v1: "590cb84e5a7613c5",
  xlag_map_fdb_v1: "e08d5122397b5d3d",
  xlag_map_labels_v1: "5b29c5bd15c2aa31",
  xlag_map_counters_v1: "ae944a0b1e21dc79",
  xlag_map_services_v1: "391779895fc2ff50",
  xlag_map_shared_v1: "53974ad11383f1ec",
  xlag_map_sightings_v1: "42dc12c7f3b347c4",
  xlag_map_routes_v1: "42977e509fbaba27",
  xlag_map_router_v1: "4f53cda18c2baa0c",
  xlag_map_handover_v1: "d7ee935e95e4f47c",
  xlag_map_heard_v1: "e06b01fc85ca8cd5",
  xlag_map_guards_v1: "5e6f1fe4da2b330e",
  xlag_map_gateways_v1: "d702083226f462f2",
  xlag_map_taps_v1: "d09222c81f3fb58e",
  xlag_map_tallies_v1: "17c41f0cddffb000",
  xlag_map_framing_v1: "4088455316437eb9",
  xlag_map_observers_v1: "c51ee891362daa64",
  xlag_map_specimens_v1: "603ddcc6a6d9bf7a",
  xlag_map_rings_v1: "e77177100512ebbb",
  xlag_map_detours_v1: "a0aceadbcee541ef",
};

/** The enumerations that give the maps their meaning may only grow. Each has this many released names. */
const ENUMERATIONS = {
  constant: [19, "7235860ceaed2a5a"],
  interface_flag: [3, "8978c218628de6ef"],
  algorithm: [4, "27c90013261f7798"],
  port_kind: [5, "f0c507082a2691a9"],
  fdb_bits: [7, "8073c015cf739038"],
  counter: [30, "8d506aa08baab1a0"],
  peer_kind: [9, "010bfa364c125a8d"],
  later_counter: [6, "423e04be4245e963"],
  storm_class: [3, "1fa79aa286189a58"],
  tap_kind: [5, "9b4af05251fcc995"],
};

/** An earlier release adopts the maps only if it finds all of these. */
const FIRST_PINS = [
  "state",
  "tables",
  "fdb",
  "labels",
  "counters",
  "services",
  "shared",
  "sightings",
  "routes",
];

function fingerprint(layout) {
  const text = JSON.stringify(layout, (_, value) => (value instanceof Map ? [...value] : value));
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}

describe("the map layouts", () => {
  it("are those of their versions", () => {
    for (const name of MAP_NAMES)
      assert.equal(fingerprint(CONTENTS[name].map(structType)), LAYOUTS[mapPin(name)], mapPin(name));
  });

  it("keep every released number", () => {
    for (const [name, [count, expected]] of Object.entries(ENUMERATIONS))
      assert.equal(fingerprint([...enumeration(name)].slice(0, count)), expected, name);
  });

  it("can be adopted from the first release, and by it", () => {
    const pins = FIRST_PINS.map((name) => `xlag_map_${name}_v1`);
    assert.deepEqual(adoptableMaps(pins).map(mapPin), pins);
    assert.deepEqual(adoptableMaps(pins.filter((pin) => !pin.includes("fdb"))), []);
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
