import assert from "node:assert/strict";
import { useLab } from "../support/lab.js";
import { ANYCAST_MAC, makeRouter } from "../lab/support/router.js";
import { handsTo, PAIRS, startPair } from "../lab/support/router-site.js";
import { ALL_ANSWERED, startStation } from "../lab/support/station.js";
import { commandOf } from "./support/release.js";

describe("a router beside one of an earlier release", function () {
  const lab = useLab(this, "each");

  for (const [shape, release] of [
    [PAIRS[0], "0.2.0"],
    [PAIRS[1], "0.1.0"],
  ] as const) {
    it(`reaches its addresses and hands over to it, with ${release} on ${shape.protocol}`, async () => {
      const site = await startPair(lab, shape, {}, (portal) => {
        const old = portal.system(2);
        const byHand = { "anycast-mac": ANYCAST_MAC, addresses: undefined, "anycast-addresses": undefined };
        const withoutLinkLocal = (vlan) => ({
          "anycast-addresses": [`10.0.${vlan}.1/24`, `fd00:${vlan}::1/64`],
        });
        portal
          .system(1)
          .configure({ "host-interfaces": { lan1: withoutLinkLocal(1), lan2: withoutLinkLocal(2) } });
        old.configure({ "host-interfaces": { lan1: byHand, lan2: byHand } }).program = commandOf(release);
        const start = old.start.bind(old);
        old.start = () => start().then(() => makeRouter(old, 3));
      });
      const { server, client, routers } = site;
      const [current, old] = routers;
      await startStation({ namespace: old });
      // Its address in the other subnet, to which this router routes some of the connections.
      assert.equal((await server.open("10.0.2.3", 32)).length, 32);

      current.ip("link set dev lan2 down");
      await handsTo(current, old);
      await site.works();
      for (const address of [client.address, client.address6])
        assert.deepEqual(await server.flows(address), ALL_ANSWERED);
    });
  }
});
