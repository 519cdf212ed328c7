import assert from "node:assert/strict";
import { readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import {
  assertExactlyOnce,
  attachHost,
  eventually,
  exchange,
  mesh,
  startTraffic,
  Xlag,
} from "../../control/tools/lab/index.js";
import { attachment, counters, DETACHED, history, LONG_GRACE } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { MockNic } from "../support/mock-dcb-nic.js";
import { MockDrivers } from "../support/mock-driver.js";
import { assertAllArrive } from "../support/portals.js";

class MockedXlag extends Xlag {
  readonly drivers = new MockDrivers(this.lab);
  readonly dcb = new MockNic(this.lab, this.label, "host");

  override spawn(label, command) {
    const { drivers, dcb } = this;
    const preload = `${drivers.env.LD_PRELOAD} ${dcb.env.LD_PRELOAD}`;
    return super.spawn(label, command, { env: { ...drivers.env, ...dcb.env, LD_PRELOAD: preload } });
  }
}

describe("drivers that QEMU lacks, played by veths", function () {
  const lab = useLab(this);
  let xlag;
  let hosts;
  let reloads = 0;

  /** eth0 changes its driver. A reload makes the daemon look again. */
  async function play(driver, flags = {}, settings = {}) {
    xlag.drivers.set("eth0", driver, flags);
    await xlag.reload({ system: { name: `s${++reloads}` }, ...settings });
    return (await counters(xlag)).links.eth0;
  }

  /** The text must be in `show counters` and in the log. */
  async function assertTold(text) {
    assert.match((await xlag.cli("show", "counters")).stdout, text);
    assert.match((await history(xlag)).join("\n"), text);
  }

  const codes = ({ advice }) => advice.map(({ code }) => code);
  const passedToTc = async () => (await counters(xlag)).events["passed-to-tc"];

  before(async () => {
    xlag = new MockedXlag(lab, "s");
    hosts = ["a", "b", "c"].map((label) => attachHost(label, xlag, { mtu: 9000 }));
    xlag.drivers.set("eth1", "igc");
    xlag.drivers.set("eth2", "bnxt_en");
    xlag.configure({ system: { grace: LONG_GRACE }, ports: { eth0: {}, eth1: {}, eth2: {} } });
    await xlag.start();
    await assertAllArrive(hosts, {}, 4);
  });

  it("has no advice on a veth", async () => {
    assert.deepEqual((await counters(xlag)).links.eth0.advice, []);
  });

  it("sends bnxt only frames of one buffer from XDP", async () => {
    const [from, other, to] = hosts;
    const detours = async (stream) => {
      const before = await passedToTc();
      assertExactlyOnce(await exchange([stream], 64));
      return (await passedToTc()) - before;
    };
    // Loop probes take tc too, now and then.
    assert.ok((await detours({ from, to, size: 9000 })) >= 64);
    assert.ok((await detours({ from, to, size: 2000 })) < 32);
    assert.ok((await detours({ from, to: other, size: 9000 })) < 32);
    await assertTold(/frames longer than 2048 octets leave it by tc/);
  });

  it("upgrades bnxt and igc without replacing their XDP program", async () => {
    const programs = () => ["eth0", "eth1", "eth2"].map((name) => attachment(xlag, name).xdp);
    const before = programs();
    const traffic = await startTraffic(mesh(hosts), { rate: 50 });
    await xlag.daemon.end();
    for (const pin of readdirSync(xlag.pinDir).filter((name) => /^xlag_program_(?!stub)/.test(name)))
      renameSync(join(xlag.pinDir, pin), join(xlag.pinDir, `${pin}earlier`));
    await xlag.start();
    assertExactlyOnce(await traffic.stop());
    const after = programs();
    assert.notEqual(after[0], before[0]);
    assert.deepEqual(after.slice(1), before.slice(1));
    const [{ value }] = JSON.parse(
      xlag.run("bpftool", "--json", "map", "dump", "pinned", join(xlag.pinDir, "xlag_map_current_v1")),
    );
    assert.equal(Buffer.from(value.map(Number)).readUInt32LE(), after[0]);
  });

  it("shows tc as the way in while mlx5 hides the headers", async () => {
    const { path } = await play("mlx5_core", { rx_cqe_moder: true, rx_striding_rq: true });
    assert.deepEqual([path.ingress, path.egress], ["tc", "xdp"]);
    await assertTold(/ethtool --set-priv-flags eth0 rx_striding_rq off/);
    assert.equal((await play("mlx5_core", { rx_striding_rq: false })).path.ingress, "xdp");
  });

  for (const driver of ["ixgbe", "i40e", "ice"]) {
    it(`keeps XDP off ${driver} while legacy-rx is on`, async () => {
      const { path } = await play(driver, { "legacy-rx": true });
      assert.deepEqual([path.ingress, path.egress, attachment(xlag, "eth0").xdp], ["tc", "tc", null]);
      assert.match(path.reason, /ethtool --set-priv-flags eth0 legacy-rx off/);
      await assertAllArrive(hosts, {}, 4);
      assert.equal((await play(driver, { "legacy-rx": false })).path.reason, null);
    });
  }

  it("names the flag by which firmware keeps LLDP, where LLDP is on", async () => {
    await play("i40e", { "disable-fw-lldp": false });
    await assertTold(/ethtool --set-priv-flags eth0 disable-fw-lldp on/);
    assert.deepEqual(codes(await play("i40e", { "disable-fw-lldp": true })), []);
    await play("ice", { "fw-lldp-agent": true });
    await assertTold(/ethtool --set-priv-flags eth0 fw-lldp-agent off/);
    const off = { lldp: { ports: { eth0: { enabled: false } } } };
    assert.deepEqual(codes(await play("ice", { "fw-lldp-agent": true }, off)), []);
    xlag.configure({ lldp: undefined });
  });

  it("says that ena cannot be a switched port", async () => {
    assert.deepEqual(codes(await play("ena")), ["not-promiscuous"]);
    await assertTold(/ena has no promiscuous mode/);
  });

  it("says that a static member would keep its carrier", async () => {
    const lags = { static: { members: ["eth0"], lacp: { mode: "off" } } };
    const flags = { "link-down-on-close": false };
    assert.deepEqual(codes(await play("ice", flags)), []);
    await play("ice", flags, { ports: { eth0: undefined }, lags });
    await assertTold(/ethtool --set-priv-flags eth0 link-down-on-close on/);
    xlag.configure({ ports: { eth0: {} }, lags: undefined });
  });

  it("says what XDP does to DCB, until the path is tc", async () => {
    await play("ixgbe", {}, { dcbx: { eth0: { pfc: { priorities: [3] } } } });
    await assertTold(/ixgbe refuses DCB while XDP is attached; set interfaces.eth0.path to tc/);
    await play("mlx5_core");
    await assertTold(/mlx5_core sends from XDP in traffic class 0/);
    assert.deepEqual(codes(await play("mlx5_core", {}, { interfaces: { eth0: { path: "tc" } } })), []);
  });

  it("writes mlx5 only its DSCP entries, and names the others", async () => {
    const dscp = { selector: "dscp", protocol: 26, priority: 3 };
    const applications = [{ selector: "udp", protocol: 4791, priority: 3 }, dscp];
    await play("mlx5_core", {}, { dcbx: { eth0: { apply: true, applications } } });
    await eventually("the write", async () => {
      const { values, reason } = (await xlag.show("lldp")).ports.eth0.dcbx.device;
      assert.deepEqual([values.applications, values.pfc?.priorities], [[dscp], [3]]);
      assert.match(reason, /mlx5_core takes only dscp entries, so udp 4791 is advertised and not written/);
    });
  });

  it("takes the stub off at a stop", async () => {
    await xlag.stop();
    assert.deepEqual([attachment(xlag, "eth1"), attachment(xlag, "eth2")], [DETACHED, DETACHED]);
  });
});
