/** A link that does not forward must not keep attracting traffic. */
import assert from "node:assert/strict";
import { sentriesOf } from "../../control/daemon/sentry.js";
import {
  assertExactlyOnce,
  attachPartner,
  type Cable,
  eventually,
  exchange,
  mesh,
  type Partner,
  Portal,
  type Stream,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  Xlag,
} from "../../control/tools/lab/index.js";
import { counters, history, LONG_GRACE, PAIRS, waitForBlock } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

const MARK = /\[held down by xlag, \d+\]$/;
/** The shortest lease. Every wait here ends long before a partner at the slow rate would give up by itself. */
const SHORT_GRACE = 1;
const STATIC = { mode: "off", lag: { lacp: { mode: "off" } } } as const;

const hasCarrier = ({ far }: Cable): boolean => far.namespace.link(far.name).carrier;
const sentries = (system: Xlag): number[] => sentriesOf(system.pinDir);

for (const options of PAIRS) {
  describe(`black holes with ${options.protocol}`, function () {
    const lab = useLab(this);
    let portal: Portal;
    let s2: Xlag;
    let slow: Partner, fixed: Partner;
    let streams: Stream[];

    before(async () => {
      portal = new Portal(lab, options);
      s2 = portal.system(2);
      slow = portal.addPartner(options.protocol === "drcp" ? "ovs" : "xlag", "slow", { rate: "slow" });
      fixed = portal.addPartner("xlag", "fixed", STATIC);
      streams = mesh([slow.host, fixed.host]);
      s2.ip("link set eth1 alias rack-7");
      await portal.start();
    });

    beforeEach(async () => {
      await portal.settled();
      await waitForDelivery(streams);
    });

    async function assertOnlyFirstIsUsed(): Promise<void> {
      for (const partner of [slow, fixed]) await waitForAggregation(partner, partner.links.slice(0, 1), 10);
      await waitForDelivery(streams);
      assertExactlyOnce(await exchange(streams));
    }

    it("leaves both LAGs when the daemon hangs, and returns when it wakes", async () => {
      await s2.reload({ system: { grace: SHORT_GRACE } });
      s2.configure({ system: { grace: LONG_GRACE } }).daemon.signal("SIGSTOP");
      await assertOnlyFirstIsUsed();
      assert.match(s2.link("eth1").alias, /^rack-7 \[held down/);
      s2.daemon.signal("SIGCONT");
      await s2.reload();
      await portal.settled();
      assert.equal(s2.link("eth1").alias, "rack-7");
      assert.ok((await counters(s2)).system["longest-stall-seconds"] >= SHORT_GRACE / 2);
    });

    it("leaves both LAGs when the daemon is killed, and nothing runs on", async () => {
      // The sentry of a daemon that has been succeeded must make way, and one that dies is replaced.
      const [first] = sentries(s2);
      await s2.restart();
      const second = await waitFor("the next sentry", () => sentries(s2).length === 1 && sentries(s2)[0]);
      assert.notEqual(second, first);
      process.kill(second, "SIGKILL");
      await waitFor("its replacement", () => sentries(s2).some((pid) => pid !== second));

      await s2.reload({ system: { grace: SHORT_GRACE } });
      await s2.configure({ system: { grace: LONG_GRACE } }).daemon.end("SIGKILL");
      await assertOnlyFirstIsUsed();
      await waitFor("the sentry to end", () => sentries(s2).length === 0);
      await s2.start();
    });

    it("takes carrier from the loser of a split brain, who says why", async () => {
      for (const cable of portal.peerLinksOf(s2)) cable.cut();
      await assertOnlyFirstIsUsed();
      assert.match((await s2.show("lags")).fixed.members.eth1.reason, /split brain/);
      for (const cable of portal.peerLinksOf(s2)) cable.restore();
    });

    it("moves a static LAG's traffic for a drain, and remembers that over a restart", async () => {
      assert.equal((await s2.cli("drain")).status, 0);
      assert.equal(hasCarrier(fixed.links[1]), false);
      await s2.restart();
      await waitForBlock(s2, "eth1", "drained");
      await assertOnlyFirstIsUsed();
      s2.ip("link set eth1 up");
      await waitFor("the link to be lowered again", () => !s2.link("eth1").up);
      assert.equal((await s2.cli("undrain")).status, 0);
    });

    it("leaves static members down after a stop, and raises them at the next start", async () => {
      await s2.stop();
      assert.deepEqual(sentries(s2), []);
      await assertOnlyFirstIsUsed();
      await s2.start();
    });

    it("does the same when the stop finds the daemon dead", async () => {
      await s2.daemon.end("SIGKILL");
      assert.equal((await s2.cli("stop")).status, 0);
      assert.deepEqual(sentries(s2), []);
      await assertOnlyFirstIsUsed();
    });
  });
}

describe("the members of a static LAG", function () {
  const lab = useLab(this);
  let system: Xlag;
  let links: Cable[];

  const carriers = (...expected: boolean[]): Promise<void> =>
    eventually(`carriers ${expected}`, () => assert.deepEqual(links.map(hasCarrier), expected));

  before(async () => {
    system = new Xlag(lab, "s");
    ({ links } = attachPartner(lab, "xlag", "far", [system, system, system]));
    const server = { members: ["eth0", "eth1", "eth2"], lacp: { mode: "off" } };
    await system.configure({ system: { grace: LONG_GRACE }, lags: { server } }).start();
  });

  it("go dark below min-links, and come back together, once", async () => {
    await system.reload({ lags: { server: { "min-links": 3 } } });
    links[2].cut();
    await carriers(false, false, false);
    await waitForBlock(system, "eth0", "min-links");
    links[2].restore();
    await system.waitForMembers();
    const moves = (await history(system)).filter((event) => /^eth0: (took|brought) the link/.test(event));
    assert.equal(moves.length, 2);
    await system.reload({ lags: { server: { "min-links": undefined } } });
  });

  it("stay down if the operator took them down, before a stop or after it", async () => {
    system.ip("link set eth0 down");
    await system.stop();
    await carriers(false, false, false);
    system.ip("link set eth1 up", "link set eth1 down");
    await system.start();
    await system.waitForMembers(["eth2"]);
    await carriers(false, false, true);
    await eventually("no mark", () => assert.doesNotMatch(system.link("eth1").alias ?? "", MARK));
    system.ip("link set eth0 up", "link set eth1 up");
    await system.waitForMembers();
  });

  it("are given back when a reload lets go of them", async () => {
    await system.reload({ ports: { absent0: {} }, lags: { server: { track: ["absent0"] } } });
    await carriers(false, false, false);
    await system.reload({ lags: { server: { members: ["eth0"] } } });
    await carriers(false, true, true);
  });
});
