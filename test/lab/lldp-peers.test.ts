/** The daemon against an independent agent, lldpd. */
import assert from "node:assert/strict";
import { Cable, eventually, Namespace, waitFor, Xlag } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { port, startAgent } from "./support/lldp.js";

describe("LLDP with lldpd", function () {
  const lab = useLab(this);
  const MAC = "02:00:00:00:0a:01";
  let xlag: Xlag;
  let cable: Cable;
  let beside: (command: string) => string;

  function listed(): Record<string, string> {
    const lines = beside("lldpcli -f keyvalue show neighbors details").split("\n").filter(Boolean);
    return Object.fromEntries(lines.map((line) => line.replace("lldp.eth0.", "").split(/=(.*)/)));
  }

  before(async () => {
    xlag = new Xlag(lab, "leaf");
    const machine = new Namespace(lab, "server");
    cable = new Cable(xlag, machine);
    machine.ip("address add 192.0.2.2/24 dev eth0");
    xlag.configure({
      system: { mac: MAC, grace: 120 },
      ports: { eth0: { "native-vlan": 7 } },
      lldp: { "management-addresses": ["192.0.2.1"] },
    });
    ({ beside } = startAgent(machine, "lldpd", "-d", "-O", "/dev/null", "-S", "a real lldpd"));
    await waitFor("lldpd", () => beside("lldpcli show configuration") !== null);
    beside("lldpcli configure lldp custom-tlv oui 33,44,55 subtype 6 oui-info 45,46");
    beside("lldpcli resume"); // It starts paused, until a client of its own has read its configuration.
    await xlag.start();
    // That client can undo a setting made while it runs.
    await eventually("lldpd to take its name", () => {
      beside("lldpcli configure system hostname server.example");
      assert.match(beside("lldpcli show chassis"), /server\.example/);
    });
    beside("lldpcli update"); // It has no fast start for a new neighbour.
  });

  it("is listed by lldpd", async () => {
    const expected = {
      "chassis.mac": MAC,
      "chassis.name": "leaf",
      "chassis.descr": "xlag",
      "chassis.mgmt-ip": "192.0.2.1",
      "chassis.Bridge.enabled": "on",
      "port.ifname": "eth0",
      "port.ttl": "121",
      "port.mfs": "1518",
      "vlan.vlan-id": "7",
      "vlan.pvid": "yes",
    };
    await eventually("lldpd to list us", () => {
      const found = listed();
      assert.deepEqual({ ...found, ...expected }, found);
    });
  });

  it("lists lldpd", async () => {
    await eventually("the neighbour", async () => {
      const [neighbor, ...others] = (await port(xlag)).neighbors;
      assert.ok(neighbor && others.length === 0);
      const expected = {
        "chassis-id": cable.far.mac,
        "port-id": cable.far.mac,
        "system-name": "server.example",
        "system-description": "a real lldpd",
        "port-description": "eth0",
        ttl: 120,
        "unknown-tlvs": [{ type: 127, oui: "33:44:55", subtype: 6, value: "4546" }],
      };
      assert.deepEqual({ ...neighbor, ...expected }, neighbor);
      assert.equal(neighbor["management-addresses"][0]?.address, "192.0.2.2");
    });
  });

  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    it(`is not forgotten through a restart by ${signal}`, async () => {
      await xlag.restart(signal);
      assert.equal(listed()["chassis.mac"], MAC);
      assert.match(beside("lldpcli -f keyvalue show statistics"), /eth0\.delete_cnt\.delete_cnt=0/);
      assert.equal((await port(xlag)).neighbors[0]?.["system-name"], "server.example");
    });
  }

  it("keeps lldpd as stale while the link is down, and as current when it speaks again", async () => {
    const marks = async () => (await port(xlag)).neighbors.map((each) => [each["system-name"], each.stale]);
    cable.cut();
    await eventually("the mark", async () => assert.deepEqual(await marks(), [["server.example", true]]));
    assert.match((await xlag.cli("show", "lldp")).stdout, /eth0 +down .*server\.example .*\/120 stale/);
    cable.restore();
    await eventually("the two to list each other", async () => {
      beside("lldpcli update");
      assert.deepEqual(await marks(), [["server.example", false]]);
      assert.equal(listed()["chassis.mac"], MAC);
    });
  });

  it("says goodbye when stopped", async () => {
    await xlag.stop();
    await eventually("lldpd to forget us", () => assert.deepEqual(listed(), {}));
  });
});
