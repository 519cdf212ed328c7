import assert from "node:assert/strict";
import { hasWorkingLinks } from "../../../../control/portal/liveness/side.js";

const lag = (usable, fabric?) => ({ members: [{ usable }], fabric });
const works = (...lags) => hasWorkingLinks({ drained: false, lags });

describe("a system in an EVPN fabric, in a split brain", () => {
  it("goes by its links to partners, unless it alone has lost the fabric", () => {
    assert.equal(works(lag(true), lag(true, { outdone: false })), true);
    assert.equal(works(lag(false), lag(true, { outdone: false })), false);
    assert.equal(works(lag(true), lag(false, { outdone: false })), true);
    assert.equal(works(lag(true), lag(false, { outdone: true })), false);
  });

  it("goes by the fabric if it has no other multi-chassis LAG", () => {
    for (const usable of [true, false]) assert.equal(works(lag(usable, { outdone: false })), usable);
  });
});
