/** The copies that the programs make for captures and for the sampler. */
import assert from "node:assert/strict";
import { encodeEthernet } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { Place } from "../../control/kernel/dataplane/layout.js";
import { MOST_CAPTURES, Observer } from "../../control/kernel/dataplane/observer.js";
import { runNow } from "../../control/kernel/linux/jobs.js";
import { encodeFrame } from "./support/frames.js";
import { Rig } from "./support/rig.js";
import { fromPeer, paired, single } from "./support/states.js";

const [A, B] = ["02:aa:00:00:00:0a", "02:aa:00:00:00:0b"];
const frameOf = (destination, vlan, length = 46) =>
  encodeEthernet({ destination, source: A, vlan, etherType: 0x9000, payload: Buffer.alloc(length, 7) });
const frameTo = (destination, length) => frameOf(destination, 10, length);
const EVERY = new Map([...["e0", "e1", "k0"].map((name) => [name, "xdp"]), ["e2", "tc"]]);

describe("observers", function () {
  this.timeout(600_000);
  let rig;
  let open = [];

  function observe(settings = {}, observed = EVERY) {
    const observer = new Observer(rig.pinDir, { snap: 16_384, ringOctets: 1 << 20, ...settings });
    open.push(observer);
    runNow(observer.start());
    if (!settings.drops && !settings.oneIn) observer.seeOutgoing();
    observer.renew(observed);
    return observer;
  }
  const seen = (observer) =>
    observer.take(1000).map(({ kind, interface: name, reason, frame }) => [reason ?? kind, name, frame]);
  const flags = () => Place.of("observers", rig.plane.programs.maps.observers.mmap());

  before(async () => {
    rig = new Rig({ tc: ["e2"], mtu: 9000 });
    await rig.apply(paired([single("e0"), single("e1", [], 10), single("e2", [10])]));
    rig.plane.writeFdb([
      { mac: A, vlan: 10, port: "e0", static: true },
      { mac: B, vlan: 10, port: "e1", static: true },
    ]);
  });
  afterEach(() => {
    for (const observer of open) runNow(observer.end());
    open = [];
  });
  after(() => rig?.close());

  it("each see a frame once as it arrives and once as it leaves, in XDP and in tc", async () => {
    const both = [observe(), observe()];
    for (const ingress of ["e0", "e2"]) {
      for (const frame of [frameTo(B, 9000), frameTo(BROADCAST_MAC, 46)]) {
        const { out } = await rig.send(ingress, frame, frame[0] === 0xff ? 3 : 1);
        const wanted = [
          ["in", ingress, frame],
          ...out.map(({ name, frame: sent }) => ["out", name, sent]).sort(),
        ];
        for (const observer of both) {
          const [first, ...rest] = seen(observer);
          assert.deepEqual([first, ...rest.sort()], wanted);
        }
      }
    }
  });

  it("get only their interfaces, and only as much of a frame as they ask for", async () => {
    const [short, whole] = [
      observe({ snap: 20 }, new Map([["e2", "tc"]])),
      observe({}, new Map([["e1", "xdp"]])),
    ];
    await rig.send("e2", frameTo(B, 500));
    assert.deepEqual(
      [short, whole].map((observer) =>
        observer.take(9).map(({ kind, length, frame }) => [kind, length, frame.length]),
      ),
      [[["in", 518, 20]], [["out", 514, 514]]],
    );
  });

  it("get each dropped frame as it arrived, with its reason, and no other", async () => {
    const observer = observe({ drops: true });
    const envelope = fromPeer("down", { target: 9, vlan: 10 });
    const dropped = [
      ["vlan", "e0", frameOf(B, 30)],
      ["vlan", "e2", frameOf(B, 30)],
      ["unknown-lag", "k0", encodeFrame({ flow: { source: A, destination: B }, tag: 10, envelope })],
    ];
    for (const [, name, frame] of dropped) {
      await rig.send("e0", frameTo(B, 46));
      await rig.send(name, frame);
    }
    assert.deepEqual(seen(observer), dropped);
  });

  it("count what their ring has no room for", () => {
    const observer = observe({ ringOctets: 64 << 10 }, new Map([["e0", "xdp"]]));
    for (let count = 0; count < 100; count++) rig.runXdp("e0", frameTo(B, 1400));
    assert.ok(observer.missed > 0);
    assert.equal(observer.take(1000).length + observer.missed, 100);
  });

  it("sample one arriving frame in so many", () => {
    const observer = observe({ oneIn: 16, snap: 64 });
    const { verdict } = rig.runXdp("e0", frameOf(A, 10), 16_000);
    const samples = observer.take(16_000);
    // More than six standard deviations either way.
    assert.ok(samples.length > 800 && samples.length < 1200, `${samples.length} samples, verdict ${verdict}`);
    assert.deepEqual([...new Set(samples.map(({ kind }) => kind))], ["in"]);
  });

  it("are limited in number, and one that stops renewing loses its place", async () => {
    const [first] = Array.from({ length: MOST_CAPTURES }, () => observe({ drops: true }));
    assert.throws(() => observe(), /3 captures are running already/);
    flags().field("each").at(1).field("until").wide = 1n;
    await rig.send("e0", frameOf(B, 30));
    assert.deepEqual([[...flags().field("on").bytes], seen(first)], [[0, 0, 1, 1], []]);
    observe();
    assert.equal(first.renew(EVERY), false);
  });
});
