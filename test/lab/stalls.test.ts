/** Neither a slow kernel nor the size of a configuration may hold up the protocols. */
import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import {
  assertExactlyOnce,
  attachHost,
  attachPartner,
  hostOn,
  mesh,
  type Partner,
  run,
  SLOWDOWN,
  startTraffic,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  Xlag,
} from "../../control/tools/lab/index.js";
import { attachment, counters, history, LONG_GRACE, waitForBlock } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

const SOURCE = fileURLToPath(new URL("../support/slow-kernel.c", import.meta.url));
const RATE = { rate: 100 / SLOWDOWN };
/** Longer than LACP's short timeout. */
const NIC_RESET = 4000;

class SlowMachine extends Xlag {
  private readonly library = join(this.lab.folder, "slow-kernel.so");

  override spawn(label, command) {
    if (!existsSync(this.library))
      run(["cc", "-shared", "-fPIC", "-Wall", "-Werror", "-o", this.library, SOURCE]);
    return super.spawn(label, command, { env: { LD_PRELOAD: this.library, SLOW_KERNEL: this.lab.folder } });
  }

  /** From now on, each call that takes the network lock lasts this long, and is noted if the event loop makes it. */
  slowDown(milliseconds: number): void {
    writeFileSync(join(this.lab.folder, "delay"), String(milliseconds));
  }

  get blockingCalls(): string {
    const file = join(this.lab.folder, "blocked");
    return existsSync(file) ? readFileSync(file, "utf8") : "";
  }
}

describe("a daemon on a slow kernel", function () {
  const lab = useLab(this);
  let system: SlowMachine;
  let partner: Partner;
  let host;

  before(async () => {
    system = new SlowMachine(lab, "s");
    partner = attachPartner(lab, "xlag", "partner", [system, system], { cable: { lateCarrier: true } });
    host = attachHost("h", system);
    system.ip(
      ...["new0", "new1", "new2", "new3"].map((name) => `link add ${name} up type veth peer far-${name}`),
    );
    system.ip("link set far-new2 up");
    system.configure({
      system: { grace: LONG_GRACE },
      lags: { server: { members: ["eth0", "eth1"] } },
      ports: { eth2: {} },
    });
    await Promise.all([system.start(), partner.start()]);
    await Promise.all([system.waitForMembers(), waitForAggregation(partner)]);
  });

  it("makes no call that takes the network lock on its event loop", async () => {
    system.slowDown(0);
    const extras = {
      ports: { new0: {} },
      lags: { fixed: { members: ["new2"], lacp: { mode: "off" }, track: ["new0"] } },
      lldp: { interfaces: ["new1"] },
      dcbx: { new1: { apply: true, pfc: { priorities: [3] } } },
      "host-interfaces": { lan0: { "anycast-mac": "02:00:5e:00:01:01" } },
      routing: { offload: true },
    };
    await system.reload(extras);
    await waitFor("the static member to go dark", () => !system.link("new2").up);
    await waitForDelivery(mesh([partner.host, hostOn(system, "lan0")]));
    system.ip("address add 192.0.2.1/24 dev lan0", "link set far-new0 up", "link set new0 mtu 1400");
    await waitFor("the static member to return", () => system.link("new2").up);
    const undone = { ports: { new0: undefined }, lags: { fixed: undefined } };
    await system.reload({
      ...Object.fromEntries(Object.keys(extras).map((key) => [key, undefined])),
      ...undone,
    });
    assert.equal(attachment(system, "new0").xdp, null);
    assert.equal(system.blockingCalls, "");
  });

  it("keeps an untouched LAG whole while a reload waits, and fails over meanwhile", async () => {
    const streams = mesh([partner.host, host]);
    await waitForDelivery(streams);
    const seen = await history(partner.system);
    const heard = async () => (await counters(partner.system)).links.eth0.control["in-pkts"];
    const traffic = await startTraffic(streams, RATE);
    system.slowDown(NIC_RESET);
    let reloaded = false;
    const reload = system.reload({ ports: { new3: {} } }).then(() => (reloaded = true));

    const before = await heard();
    await waitFor("four LACPDUs", async () => (await heard()) >= before + 4);
    assertExactlyOnce(await traffic.stop());
    assert.deepEqual(await history(partner.system), seen);
    partner.links[0].cut();
    await waitForBlock(system, "eth0", "link-down");
    assert.equal(reloaded, false);

    system.slowDown(0);
    await reload;
    assert.notEqual(attachment(system, "new3").xdp, null);
    assert.equal(system.blockingCalls, "");
  });
});

describe("a daemon with 256 interfaces", function () {
  const lab = useLab(this);

  it("has two packet sockets for the kernel to close after a crash, which costs no frame", async () => {
    const system = new Xlag(lab, "s");
    const partner = attachPartner(lab, "xlag", "partner", [system, system], { rate: "slow" });
    const host = attachHost("h", system);
    const names = Array.from({ length: 253 }, (_, index) => `p${index}`);
    system.ip(...names.map((name) => `link add ${name} up type veth peer far-${name}`));
    const lags = Object.fromEntries(names.map((name) => [`lag-${name}`, { members: [name] }]));
    system.configure({ system: { grace: LONG_GRACE }, ports: { eth2: {} }, lags });
    system.configure({ lags: { server: { members: ["eth0", "eth1"] } } });
    await Promise.all([system.start(), partner.start()]);
    await Promise.all([system.waitForMembers(["eth0", "eth1"]), waitForAggregation(partner)]);
    const streams = mesh([partner.host, host]);
    await waitForDelivery(streams);

    const { pid } = system.daemon.process;
    const sockets = readFileSync(`/proc/${pid}/net/packet`, "utf8").trim().split("\n").slice(1);
    assert.equal(sockets.length, 2);
    const seen = await history(partner.system);
    const traffic = await startTraffic(streams, RATE);
    await system.restart();
    assertExactlyOnce(await traffic.stop());
    assert.equal((await counters(system)).system.start, "adopted");
    assert.deepEqual(await history(partner.system), seen);
  });
});
