import assert from "node:assert/strict";
import {
  driverAdvice,
  explainXdpRefusal,
  headersOutOfReach,
  xdpObstacle,
} from "../../../../control/kernel/nics/drivers.js";

const nic = (driver, flags = {}, pageSize = 4096) => ({ driver, flags, pageSize });
const link = (mtu, up = true) => ({ name: "eth0", mtu, up });

describe("what is known of drivers", () => {
  it("explains a refusal of XDP by the driver's limit, and otherwise passes the error on", () => {
    const explain = (driver, ...state) => explainXdpRefusal(nic(driver), link(...state), "invalid argument");
    assert.match(explain("igc", 1530), /only up to an MTU of 1500: lower interfaces.eth0.mtu from 1530/);
    assert.match(explain("ixgbe", 9000), /only up to an MTU of 3046/);
    assert.match(explain("ixgbe", 1500), /\(invalid argument\): turn DCB and SR-IOV off/);
    assert.match(explain("igb", 1600, false), /while it is down/);
    assert.equal(explain("constructor", 9000), "its driver refuses native XDP (invalid argument)");
  });

  it("finds mlx5's headers out of reach once a frame outgrows a page", () => {
    const hidden = (mtu, pageSize) =>
      headersOutOfReach(nic("mlx5_core", { rx_striding_rq: true }, pageSize), link(mtu)) !== null;
    assert.deepEqual([hidden(3498, 4096), hidden(3499, 4096), hidden(9000, 65536)], [false, true, false]);
  });

  it("leaves igc in XDP with legacy-rx, where it still has headroom", () => {
    assert.equal(xdpObstacle(nic("igc", { "legacy-rx": true }), "eth0"), null);
  });

  it("warns of Intel's headroom with large pages, if there is a peer link", () => {
    const codes = (pageSize, portal) =>
      [...driverAdvice(nic("ixgbe", {}, pageSize), "eth0", { switched: true, xdp: true, portal })].map(
        ({ code }) => code,
      );
    assert.deepEqual([codes(65536, true), codes(65536, false), codes(4096, true)], [["headroom"], [], []]);
  });
});
