import assert from "node:assert/strict";
import { useLab } from "../../support/lab.js";
import { verdictsOf } from "../../support/selftest.js";
import { firstCable } from "../support/nics.js";
import { selftestOn } from "../support/selftest.js";

describe("xlag selftest on igb (long)", function () {
  const lab = useLab(this, "each");

  it("finds the reset, the limit of XDP and the four queues", async () => {
    for (const checks of await selftestOn(lab, firstCable("igb"))) {
      assert.deepEqual(verdictsOf(checks), {
        ...{ link: "pass", attach: "warn", "xdp-receive": "pass", "xdp-transmit": "pass", tags: "pass" },
        // QEMU's cable does not pass on the loss of carrier.
        ...{ "largest-frame": "warn", queues: "pass", carrier: "warn", lldp: "pass" },
      });
      assert.match(checks.attach.detail, /drops the link for \d+ ms; restarts and upgrades do not/);
      assert.match(checks["largest-frame"].detail, /\(MTU 9\d+\) in tc, 3064 \(MTU 3046\) in XDP/);
      assert.match(checks.queues.detail, /4 of 4/);
    }
  });

  it("finds that legacy-rx loses what XDP redirects", async () => {
    const [name, far] = firstCable("igb");
    const [checks] = await selftestOn(lab, [name, far], (machine) => {
      machine.run("ethtool", "--set-priv-flags", name, "legacy-rx", "on");
      lab.onClose(() => machine.run("ethtool", "--set-priv-flags", name, "legacy-rx", "off"));
    });
    assert.match(checks?.["xdp-transmit"].detail ?? "", /are lost/);
    assert.match(checks?.["xdp-transmit"].remedy ?? "", /legacy-rx off/);
  });
});
