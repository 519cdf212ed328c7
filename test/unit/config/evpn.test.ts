import assert from "node:assert/strict";
import { lldpInterfaces } from "../../../control/config/lldp.js";
import { shownConfig } from "../../../control/config/load.js";
import { evpnSettings } from "../../../control/portal/evpn/config.js";
import { assertOnlyError, read, warningsOf } from "./files.js";

const PORTAL = "portal: { protocol: mslacp, peer-links: [peer0] }\n";
const section = (changes = {}) =>
  `evpn: ${JSON.stringify({ address: "192.0.2.1", vnis: { 10: 10010 }, uplinks: ["up0"], ...changes })}\n`;

describe("the evpn section", () => {
  it("stands for a static LAG that is never blocked, and that the normal form leaves out", () => {
    const config = read(
      `${PORTAL}evpn: { address: 192.0.2.1, uplinks: up0, vnis: { 20-22: 500, 10: 10010 } }`,
    );
    const {
      id,
      members,
      lacp,
      vlans,
      "native-vlan": native,
      "loop-protection": blockable,
    } = config.lags.evpn;
    assert.deepEqual(
      [id, members, lacp.mode, vlans, native, blockable],
      [16383, ["xlag-evpn"], "off", [10, 20, 21, 22], null, false],
    );
    assert.deepEqual(lldpInterfaces(config), ["peer0"]);
    assert.equal(evpnSettings(config.evpn)["evpn.vnis"], "10: 10010, 20: 500, 21: 501, 22: 502");
    assert.deepEqual(shownConfig(config).lags, {});
    assert.deepEqual(read(JSON.stringify(shownConfig(config))), config);
  });

  it("makes the LAG local on a stand-alone system", () => {
    assert.equal(read(section()).lags.evpn.id, undefined);
  });

  it("compares long maps by a digest", () => {
    const [one, other] = [1000, 2000].map((vni) =>
      evpnSettings(read(section({ vnis: { "1-1024": vni } })).evpn),
    );
    assert.ok(one["evpn.vnis"].length < 255);
    assert.notEqual(one["evpn.vnis"], other["evpn.vnis"]);
  });

  const wrong = [
    [section({ address: "2001:db8::1" }), /evpn.address: .*IPv4 unicast/],
    [section({ address: "239.1.1.1" }), /evpn.address: .*IPv4 unicast/],
    [section({ address: "here" }), /evpn.address: .*not an IP address/],
    [section({ vnis: undefined }), /evpn.vnis: is missing/],
    [section({ vnis: {} }), /evpn.vnis: is empty/],
    [section({ vnis: { 4095: 1 } }), /is not a VLAN/],
    [section({ vnis: { "9-3": 1 } }), /is not a VLAN/],
    [section({ vnis: { 10: 0 } }), /out of range/],
    [section({ vnis: { "1-1025": 1 } }), /limit of 1024/],
    [section({ vnis: { "10-12": 100, 11: 7 } }), /maps VLAN 11 again/],
    [section({ vnis: { "10-12": 100, 20: 101 } }), /VNI 101 to VLANs 11 and 20/],
    [section({ vnis: { "10-12": 16777214 } }), /beyond VNI 16777215/],
    [section({ uplinks: [] }), /list at least 1/],
    [section({ uplinks: ["up0", "up0"] }), /uplinks\[1\]: .*twice/],
    [`${section()}ports: { up0: {} }`, /uplinks\[0\]: .*switched/],
    [`${section()}host-interfaces: { up0: { vlan: 10 } }`, /uplinks\[0\]: .*switched/],
    [`${section()}lags: { evpn: { members: [eth0] } }`, /lags.evpn: the evpn section takes the name/],
    [`${section()}ports: { xlag-vx7: {} }`, /the evpn section takes the name/],
    [`${section()}${PORTAL}lags: { a: { id: 16383, members: [eth0] } }`, /lags.a.id: .*takes id 16383/],
    [section() + PORTAL.replace(" }", ", carry-network: false }"), /carry-network: must be true/],
  ] as const;
  it("names what is wrong", () => {
    for (const [text, error] of wrong) assertOnlyError(text, error);
  });

  it("warns of a gateway in the fabric that has no address of its own", () => {
    const gateway = (keys) =>
      warningsOf(
        `${section()}host-interfaces: { lan: { anycast-mac: 020000000001, anycast-addresses: 10.0.0.1/24, ${keys} } }`,
      );
    assert.match(gateway("vlan: 10").join(), /lan.anycast-addresses: cannot resolve hosts in other racks/);
    assert.deepEqual([...gateway("vlan: 11"), ...gateway("vlan: 10, addresses: 10.0.0.2/24")], []);
  });

  it("reserves nothing while it is left out", () => {
    assert.equal(read(`${PORTAL}lags: { evpn: { id: 16383, members: [eth0] } }`).lags.evpn.id, 16383);
  });
});
