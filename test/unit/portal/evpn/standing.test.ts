import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { render } from "../../../../control/cli/show/evpn.js";
import { disputeIn, shortcomingOf } from "../../../../control/portal/evpn/agreement.js";
import { BridgeTable } from "../../../../control/portal/evpn/bridge-table.js";
import { evpnSection } from "../../../../control/portal/evpn/config.js";
import { fabricView, whyCutOff, whyWithdrawn } from "../../../../control/portal/evpn/standing.js";

const config = evpnSection.parse({
  address: "192.0.2.1",
  vnis: { 10: 10010, 20: 10020 },
  uplinks: ["eth8", "eth9"],
});
const UP = { up: true, mtu: 1550 };
const manual = readFileSync(new URL("../../../../docs/evpn.md", import.meta.url), "utf8");

function facts(changes = {}, links = {}) {
  const status = (name) => ({ eth8: UP, eth9: UP, ...links })[name] ?? null;
  return {
    config,
    status,
    broken: null,
    yielding: null,
    drained: false,
    collecting: true,
    reach: "reached",
    ...changes,
  };
}

function view(known, changes = {}) {
  const table = new BridgeTable([10, 20]);
  for (const vlan of [10, 20]) {
    for (const rack of [3, 2]) table.setEndpoint(vlan, `192.0.2.${rack}`, true);
    for (const host of [1, 2, 3, 4, 5])
      table.set({ mac: `02:00:00:00:00:0${host}`, vlan }, host < 3 ? "local" : "remote");
  }
  const working = { frr: { zebra: true, bgpd: true }, advertised: true, blocked: null, othersSend: true };
  return fabricView(known, { table, vlanProblems: new Map(), interfaces: ["eth0"], ...working, ...changes });
}

describe("a system's standing in the fabric", () => {
  it("withdraws the address and stops sending for different reasons", () => {
    const cases = [
      [facts(), false, false],
      [facts({}, { eth8: null }), false, false],
      [facts({}, { eth8: null, eth9: { ...UP, up: false } }), true, true],
      [facts({ reach: "no-endpoint" }), false, true],
      [facts({ reach: "no-route" }), false, true],
      [facts({ drained: true }), true, false],
      [facts({ collecting: false }), true, false],
      [facts({ yielding: "another has other VNIs" }), true, true],
      [facts({ broken: "no vxlan" }), true, true],
    ];
    for (const [known, ...wanted] of cases)
      assert.deepEqual([whyWithdrawn(known) !== null, whyCutOff(known) !== null], wanted);
  });

  it("gives way to a system with a lower MAC and other settings, or one that has more VLANs", () => {
    const [LOW, OWN, HIGH] = [1, 2, 3].map((last) => `02:00:00:00:00:0${last}`);
    const differs = (setting, mac, lag = null) => ({ lag, setting, remote: "192.0.2.9", systems: [{ mac }] });
    assert.match(disputeIn([differs("evpn.address", LOW)], OWN), /192.0.2.9/);
    assert.match(disputeIn([differs("evpn.vnis", LOW)], OWN), /other VNIs/);
    assert.equal(disputeIn([differs("evpn.address", HIGH), differs("evpn.vnis", HIGH)], OWN), null);
    assert.equal(disputeIn([differs("evpn.vnis", LOW), differs("vlans", LOW, "evpn")], OWN), null);
    assert.equal(shortcomingOf(config, { tagged: [10] }, []), null);
    assert.match(shortcomingOf(config, { tagged: [10, 30] }, []), /no VNI for VLAN 30/);
    assert.match(shortcomingOf(config, { tagged: [10] }, [20]), /devices of VLAN 20/);
  });

  it("prints what the manual shows", () => {
    assert.ok(manual.includes(`$ xlag show evpn\n${render(view(facts()))}\n\`\`\``), render(view(facts())));
    const troubled = facts({ reach: "no-endpoint" }, { eth8: { ...UP, mtu: 1500 } });
    const { problems, sends } = view(troubled, { frr: { zebra: false, bgpd: false }, blocked: "held" });
    assert.equal(sends, "through-others");
    assert.ok(manual.includes(`\`\`\`\n${problems.join("\n")}\n\`\`\``), problems.join("\n"));
  });

  it("names the portal's hold once, a port that is too wide, and a VLAN without devices", () => {
    const known = facts({ collecting: false }, { eth0: { up: true, mtu: 9000 } });
    const { problems, sends } = view(known, {
      blocked: "split brain",
      othersSend: false,
      vlanProblems: new Map([[20, "taken"]]),
    });
    assert.equal(sends, "nothing");
    assert.deepEqual(problems, [
      "192.0.2.1 is withdrawn: split brain",
      "eth0 has MTU 9000, but frames beyond 1500 do not cross the fabric; raise evpn.mtu",
      "VLAN 20: taken",
    ]);
  });
});
