import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, renameSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { entriesOf } from "../../control/base/model/fdb.js";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { openDataPlane } from "../../control/kernel/dataplane/data-plane.js";
import { MAP_NAMES, mapPin } from "../../control/kernel/dataplane/pinned-maps.js";
import { BpfMap } from "../../control/kernel/linux/bpf-map.js";
import { u32 } from "../../control/kernel/linux/bytes.js";
import { getFeatures, setFeatures } from "../../control/kernel/linux/ethtool.js";
import { deleteLink, getLink, listLinks } from "../../control/kernel/linux/links.js";
import { xdpFeatures } from "../../control/kernel/linux/xdp-features.js";
import { encodeFrame } from "./support/frames.js";
import { farEnd, ip, Rig, until, XDP } from "./support/rig.js";
import { host, lag, single, standAlone } from "./support/states.js";

const [A, B] = ["02:aa:00:00:00:0a", "02:aa:00:00:00:0b"];
const frameTo = (destination, payload) =>
  encodeFrame({ flow: { source: A, destination }, tag: null }, { payload });
const names = ({ out }) => out.map(({ name }) => name).sort();

describe("the data plane's life", function () {
  this.timeout(600_000);
  let rig;
  const ENTRY = { mac: B, vlan: 1, port: "lag", static: false };

  beforeEach(async () => {
    rig = new Rig({ plain: ["e5"], hosts: { lan0: { vlan: 20 } } });
    await rig.apply(standAlone(single("e0"), lag("lag", ["e1"]), single("e2"), host("lan0", 20)));
    rig.plane.writeFdb([ENTRY]);
  });
  afterEach(() => rig?.close());

  function secondPlane() {
    const pinDir = join(rig.pinDir, "second");
    mkdirSync(pinDir);
    return openDataPlane({ pinDir, adopt: false, onSightings() {}, onNotice() {} });
  }

  it("is adopted with its ports, FDB and host interfaces", async () => {
    const { ifindex } = getLink("lan0");
    rig.plane.close();
    rig.open(true);
    assert.equal(rig.plane.adopted, true);
    assert.deepEqual(rig.plane.readFdb().flatMap(entriesOf), [ENTRY]);
    assert.equal(getLink("lan0").ifindex, ifindex);
    assert.deepEqual(names(await rig.send("e0", frameTo(B))), ["e1"]);

    await rig.apply(standAlone(single("e0"), lag("lag", ["e2"])));
    assert.deepEqual(names(await rig.send("e0", frameTo(B))), ["e2"]);
    assert.deepEqual((await rig.send("e1", frameTo(B))).drops, ["port-closed"]);
  });

  it("has its programs replaced by another build, and forwards as before", async () => {
    const before = getLink("e0").xdp.programId;
    rig.plane.close();
    for (const pin of readdirSync(rig.pinDir).filter((name) => name.startsWith("xlag_program"))) {
      renameSync(join(rig.pinDir, pin), join(rig.pinDir, `${pin}earlier`));
    }
    // Some releases pin no devmap.
    unlinkSync(rig.pin("xlag_map_devices"));
    // The first release lacks the later maps.
    for (const name of MAP_NAMES.slice(MAP_NAMES.indexOf("heard"))) unlinkSync(rig.pin(mapPin(name)));
    rig.open(true);
    assert.deepEqual([rig.plane.adopted, rig.plane.leaseHolds()], [true, true]);
    assert.deepEqual(rig.plane.readFdb().flatMap(entriesOf), [ENTRY]);
    assert.notEqual(getLink("e0").xdp.programId, before);
    assert.deepEqual(
      readdirSync(rig.pinDir).filter((name) => name.endsWith("earlier")),
      [],
    );
    assert.deepEqual(names(await rig.send("e0", frameTo(B))), ["e1"]);
    assert.deepEqual(names(await rig.send("e0", frameTo(BROADCAST_MAC), 2)), ["e1", "e2"]);
  });

  it("starts closed and empty when it is not adopted", async () => {
    rig.plane.close();
    rig.open(false);
    assert.deepEqual(rig.plane.readFdb().flatMap(entriesOf), []);
    assert.deepEqual((await rig.send("e0", frameTo(B))).drops, ["port-closed"]);
  });

  it("is undone by a later process, which leaves the interfaces as it found them", () => {
    const settings = (name) => ({
      ...Object.fromEntries(
        ["rx-vlan-hw-parse", "tx-checksum-ip-generic"].map((each) => [
          each,
          getFeatures(name).get(each).active,
        ]),
      ),
      promiscuous: getLink(name).promiscuous,
      xdp: getLink(name).xdp !== null,
      clsact: execFileSync("tc", ["qdisc", "show", "dev", name]).includes("clsact"),
    });
    assert.notDeepEqual(settings("e0"), settings(farEnd("e5")));
    rig.plane.close();
    openDataPlane({ pinDir: rig.pinDir, adopt: true, onSightings() {}, onNotice() {} }).destroy();
    rig.plane = undefined;
    assert.deepEqual(settings("e0"), settings(farEnd("e5")));
    assert.deepEqual(
      listLinks().filter(({ name }) => /^(lan0|xlag)/.test(name)),
      [],
    );
    assert.deepEqual(
      readdirSync(rig.pinDir).filter((name) => name.startsWith("xlag")),
      [],
    );
  });

  it("leaves the filters that a user added to its qdisc", () => {
    const tc = (command) => execFileSync("tc", command.split(" "), { encoding: "utf8" });
    execFileSync("tc", ["filter", "add", "dev", "e0", "egress", "bpf", "bytecode", "1,6 0 0 0"]);
    rig.plane.destroy();
    rig.plane = undefined;
    assert.match(tc("filter show dev e0 egress"), /bytecode/);
    assert.equal(tc("filter show dev e0 ingress"), "");
    assert.doesNotMatch(tc("qdisc show dev e1"), /clsact/);
  });

  it("follows an interface that vanishes and comes back", async () => {
    deleteLink(getLink("e1").ifindex);
    rig.plane.syncInterfaces(rig.config);
    assert.deepEqual((await rig.send("e0", frameTo(B))).drops, ["no-link"]);
    rig.cable("e1");
    rig.plane.syncInterfaces(rig.config);
    assert.deepEqual(names(await rig.send("e0", frameTo(B))), ["e1"]);
  });

  it("prepares an interface that came back under its old index before it was missed", () => {
    const { ifindex } = getLink("e1");
    deleteLink(ifindex);
    ip(`link add name e1 index ${ifindex} type veth peer name ${farEnd("e1")}`);
    rig.connect("e1");
    rig.plane.syncInterfaces(rig.config);
    assert.equal(getLink("e1").promiscuous, true);
    assert.deepEqual(rig.plane.paths().e1, { ingress: "xdp", egress: "xdp", reason: null });
  });

  it("keeps in the devmap just the interfaces that take XDP frames, and forwards without it", async () => {
    const devices = BpfMap.pinned(rig.pin("xlag_map_devices"));
    try {
      const listed = () => devices.keys().flatMap((key) => devices.lookup(key)?.readUInt32LE() ?? []);
      const indexes = (...names) => new Set(names.map((name) => getLink(name).ifindex));
      assert.deepEqual(new Set(listed()), indexes("e0", "e1", "e2", "e3", "e4", "k0", "k1"));
      rig.plane.syncInterfaces({
        ...rig.config,
        ports: { e0: rig.config.ports.e0, e1: rig.config.ports.e1 },
      });
      assert.deepEqual(new Set(listed()), indexes("e0", "e1", "k0", "k1"));

      for (const key of devices.keys()) devices.delete(key);
      const sent = await rig.send("e0", frameTo(B));
      assert.deepEqual([names(sent), sent.events], [["e1"], []]);
    } finally {
      devices.close();
    }
  });

  it("finds interfaces whose indexes share a slot", async () => {
    ["e0", "e1", "e2"].forEach((name, at) => {
      deleteLink(getLink(name).ifindex);
      ip(`link add name ${name} index ${5120 + 512 * at} type veth peer name ${farEnd(name)}`);
      rig.connect(name);
    });
    rig.plane.syncInterfaces(rig.config);
    assert.deepEqual(names(await rig.send("e2", frameTo(BROADCAST_MAC), 2)), ["e0", "e1"]);
  });

  it("gives a new interface no slot that the tables still name", () => {
    rig.plane.close();
    const { ifindex } = getLink("e1");
    for (const name of ["e1", "e4"]) deleteLink(getLink(name).ifindex);
    ip(`link add name e4 index ${ifindex + 51_200} type veth peer name ${farEnd("e4")}`);
    rig.connect("e4");
    rig.open(true);
    assert.equal(rig.plane.paths().e4.egress, "xdp");
    assert.equal(rig.runXdp("e0", frameTo(B)).verdict, XDP.pass);
  });

  it("empties the tables of a LAG that has gone before a new LAG gets them", async () => {
    await rig.apply(standAlone(single("e0")));
    const tables = BpfMap.pinned(rig.pin("xlag_map_tables"));
    const inUse = () => tables.lookup(u32(1)).some((octet) => octet !== 0);
    const port = lag("new", ["e2"]);
    const seen = [inUse()];
    // The first thing to be read once the port has its tables.
    const watched = {
      ...port,
      get classifier() {
        seen[1] ??= inUse();
        return port.classifier;
      },
    };
    await rig.apply(standAlone(single("e0"), watched));
    seen.push(inUse());
    tables.close();
    assert.deepEqual(seen, [true, false, true]);
  });

  it("counts a frame that is too big for the way out", async () => {
    ip("link set dev e1 mtu 1000");
    rig.plane.syncInterfaces(rig.config);
    assert.deepEqual((await rig.send("e0", frameTo(B, Buffer.alloc(1200)))).drops, ["too-big"]);
  });

  it("follows the far end of a veth, where the kernel reports on it", async () => {
    const reported = xdpFeatures(getLink("e5").ifindex) !== null;
    setFeatures(farEnd("e5"), { "rx-gro": true });
    await until("the path", () => rig.plane.paths().e5.egress === (reported ? "xdp" : "tc"));
    assert.match(rig.plane.paths().e5.reason ?? "none", reported ? /none/ : /path to xdp/);
  });

  it("refuses by name an interface of a bridge, of another xlag, or with a host interface's name", () => {
    const other = secondPlane();
    try {
      ip("link add name br0 type bridge", `link set dev ${farEnd("e3")} master br0`);
      const only = (settings) => () =>
        other.checkInterfaces({
          ...rig.config,
          portal: undefined,
          ports: {},
          "host-interfaces": {},
          ...settings,
        });
      assert.throws(only({ ports: { [farEnd("e3")]: {} } }), /far-e3 belongs to a bridge/);
      assert.throws(only({ ports: { e0: {} } }), /e0 already runs another XDP program/);
      assert.throws(only({ "host-interfaces": { br0: {} } }), /host interface br0 cannot be created/);
    } finally {
      other.destroy();
      ip("link delete dev br0");
    }
  });

  it("takes over programs whose pins are lost, once their lease has run out", () => {
    const other = secondPlane();
    try {
      rig.plane.renewLease(-1000);
      const before = getLink("e0").xdp.programId;
      assert.deepEqual(other.syncInterfaces(rig.config), new Map());
      assert.notEqual(getLink("e0").xdp.programId, before);
    } finally {
      other.destroy();
    }
  });

  it("reuses the slots of ports that have gone", async () => {
    for (let number = 0; number < 1500; number++) {
      rig.plane.apply(standAlone(single("e0"), lag("lag", ["e1"]), lag(`lag${number}`, ["e2"])));
    }
    assert.deepEqual(rig.plane.readFdb().flatMap(entriesOf), [ENTRY]);
    assert.deepEqual(names(await rig.send("e0", frameTo(BROADCAST_MAC), 2)), ["e1", "e2"]);
  });
});
