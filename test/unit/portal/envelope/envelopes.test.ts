import assert from "node:assert/strict";
import { render } from "../../../../control/cli/show/portal.js";
import { PAIRS, Site, TRIOS } from "../site.js";

const types = (site) => site.numbers.map((number) => site.view(number).envelope.type);
const rooms = (site) => site.numbers.map((number) => site.machine(number).dataPlane.state.portal.udpRoom);
const plugOf = (site, number) =>
  site.machine(number).plugs.get("left") ?? site.machine(number).plugs.get("right");
const isUdp = (cargo) => Buffer.isBuffer(cargo) && [12, 16].some((at) => cargo.readUInt16BE(at) === 0x0800);

/** Loses the UDP envelopes that the system sends, while `loses` says so. */
function filterUdp(site, number, loses) {
  const plug = plugOf(site, number);
  const send = plug.send.bind(plug);
  plug.send = (cargo) => (isUdp(cargo) && loses() ? undefined : send(cargo));
}

for (const shape of TRIOS) {
  it(`three systems under ${shape.protocol} choose the UDP envelope, with room for a full tagged frame`, () => {
    const site = Site.formed({ ...shape, adjust: (_, config) => (config.portal["sync-vlan"] = 99) });
    assert.deepEqual(rooms(site), [1518, 1518, 1518]);
    assert.deepEqual(site.view(1).envelope, { type: "udp", reason: null, remedy: null, "udp-mtu": 1558 });
    assert.match(render(site.view(1)), /Envelope: +UDP/);
  });
}

for (const shape of PAIRS) {
  describe(`the envelope under ${shape.protocol}`, () => {
    it("follows the peer link's MTU to the octet, and says what raising it would gain", () => {
      const site = Site.formed(shape);
      const setMtu = (mtu) => {
        plugOf(site, 2).cable.setMtu(mtu);
        site.sim.run(50);
      };
      setMtu(1557);
      assert.deepEqual(rooms(site), [undefined, undefined]);
      assert.match(site.view(1).envelope.reason, /has MTU 1557/);
      assert.match(render(site.view(2)), /raise the MTU of every peer link to 1558.*all receive queues/);
      assert.deepEqual(site.view(2).warnings, []);
      setMtu(1558);
      assert.deepEqual(types(site), ["udp", "udp"]);
    });

    it("is never UDP on a path that drops it, and becomes UDP once the path is mended", () => {
      const site = new Site(shape);
      let filtering = true;
      filterUdp(site, 1, () => filtering);
      site.sim.run(12_000);
      assert.equal(site.logged(1, /use the UDP envelope/).length, 0);
      assert.match(site.view(1).envelope.reason, /UDP packets of 1558 octets do not reach/);
      filtering = false;
      site.sim.run(1100);
      assert.deepEqual(types(site), ["udp", "udp"]);
      filtering = true;
      site.sim.run(1700);
      assert.deepEqual(types(site), ["ethernet", "udp"]);
    });

    it("stays UDP on a path that loses most trials", () => {
      const site = Site.formed(shape);
      let trials = 0;
      filterUdp(site, 1, () => ++trials % 8 !== 0);
      site.sim.run(10_000);
      assert.ok(trials > 40);
      assert.equal(site.logged(1, /use the Ethernet envelope/).length, 0);
    });

    it("is Ethernet toward a daemon that hands over, until its successor offers UDP", () => {
      const site = Site.formed(shape);
      site.machine(2).handle({ kind: "handover" });
      site.sim.run(1);
      assert.match(site.view(1).envelope.reason, /is restarting/);
      assert.deepEqual(rooms(site), [undefined, undefined]);
      site.machine(2).restartDaemon(300);
      site.sim.run(1500);
      assert.deepEqual(types(site), ["udp", "udp"]);
    });
  });
}
