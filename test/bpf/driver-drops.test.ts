import assert from "node:assert/strict";
import { runNow } from "../../control/kernel/linux/jobs.js";
import { getLink } from "../../control/kernel/linux/links.js";
import { DriverDrops } from "../../control/kernel/nics/driver-drops.js";
import { encodeFrame } from "./support/frames.js";
import { farEnd, ip, Rig, until } from "./support/rig.js";
import { single, standAlone } from "./support/states.js";

const [A, B] = ["02:aa:00:00:00:0a", "02:aa:00:00:00:0b"];
const FRAMES = 5;

describe("frames that are dropped after XDP has forwarded them", function () {
  this.timeout(600_000);
  let rig, drops;
  const index = (name) => getLink(name).ifindex;

  beforeEach(async () => {
    rig = new Rig();
    await rig.apply(standAlone(single("e0"), single("e1")));
    rig.plane.writeFdb([{ mac: B, vlan: 1, port: "e1", static: false }]);
    drops = runNow(DriverDrops.open());
    drops.watch(new Set([index("e0"), index("e1")]));
  });
  afterEach(() => {
    drops?.close();
    rig?.close();
  });

  const frame = (length) =>
    encodeFrame({ flow: { source: A, destination: B }, tag: null }, { payload: Buffer.alloc(length) });

  it("are counted on the interface whose driver refused them, and stay in the total", async () => {
    assert.equal((await rig.send("e0", frame(1200))).out.length, 1);
    // The data plane is not told, and the veth refuses what its far end cannot take.
    ip(`link set dev ${farEnd("e1")} mtu 1000`);
    for (let sent = 0; sent < FRAMES; sent++) rig.sockets.get("e0").send(frame(1200));
    await until("the count", () => drops.of(index("e1"))["transmit-failed"] === FRAMES);
    drops.watch(new Set([index("e0")]));
    assert.deepEqual(drops.total, { "transmit-failed": FRAMES, "redirect-failed": 0 });
  });

  it("are counted when the kernel cannot redirect them", async () => {
    ip("link set dev e1 down");
    for (let sent = 0; sent < FRAMES; sent++) rig.sockets.get("e0").send(frame(100));
    await until("the count", () => drops.of(index("e0"))["redirect-failed"] === FRAMES);
  });
});
