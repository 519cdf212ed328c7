import assert from "node:assert/strict";
import { existsSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  assertNone,
  type CabledHost,
  eventually,
  mesh,
  Portal,
  SLOWDOWN,
  startTraffic,
  type Stream,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  type Xlag,
  type XlagPartner,
} from "../../control/tools/lab/index.js";
import {
  attachment,
  counters,
  DETACHED,
  history,
  LONG_GRACE,
  member,
  PAIRS,
  waitForBlock,
} from "../support/daemon.js";
import { useLab } from "../support/lab.js";

/** LACP's short timeout, less the second that may have passed since the last LACPDU. */
const LONGEST_UNSEEN_RESTART = 2000;
const RATE = { rate: 100 / SLOWDOWN };

/** Makes the pinned programs look like those of another build. */
function pretendUpgrade({ pinDir }: Xlag): void {
  for (const pin of readdirSync(pinDir).filter((name) => name.startsWith("xlag_program_")))
    renameSync(join(pinDir, pin), join(pinDir, `${pin}_earlier`));
}

for (const options of PAIRS) {
  describe(`restarts and reloads with ${options.protocol}`, function () {
    const lab = useLab(this);
    let portal: Portal;
    let s1: Xlag, s2: Xlag;
    /** The first asks for LACPDUs at the slow rate, so that it outlasts a restart on a busy machine. */
    let patient: XlagPartner, hasty: XlagPartner;
    let h1: CabledHost, h2: CabledHost;
    let steady: Stream[];

    before(async () => {
      portal = new Portal(lab, options);
      [s1, s2] = [portal.system(1), portal.system(2)];
      patient = portal.addPartner("xlag", "patient", { rate: "slow" }) as XlagPartner;
      hasty = portal.addPartner("xlag", "hasty") as XlagPartner;
      [h1, h2] = [portal.addHost("h1", s1), portal.addHost("h2", s2)];
      s1.configure({ "host-interfaces": { lan0: { vlan: 1 } } });
      steady = mesh([patient.host, h1, h2]);
      await portal.start();
    });

    beforeEach(async () => {
      await portal.settled();
      await waitForDelivery(steady);
    });

    /** Waits for a further LACPDU from the system, by which time the partner has seen what there is to see. */
    async function nextLacpdu(system: Xlag): Promise<void> {
      const link = hasty.links.find(({ near }) => near.namespace === system);
      const heard = async (): Promise<number | undefined> =>
        (await counters(hasty.system)).links[link?.far.name ?? ""]?.control["in-pkts"];
      const before = await heard();
      await waitFor("an LACPDU", async () => (await heard()) !== before);
    }

    it("loses no frame over kill -9, SIGTERM and an upgrade, and the partner sees no change", async () => {
      const seen = await history(patient.system);
      const program = attachment(s1, "eth0").xdp;
      const hostInterface = s1.ip("link show dev lan0");
      const traffic = await startTraffic(steady, RATE);

      await s1.restart("SIGKILL");
      assert.equal(await s2.daemon.end("SIGTERM"), 0);
      await s2.start();
      await s1.daemon.end("SIGINT");
      pretendUpgrade(s1);
      await s1.start();
      await nextLacpdu(s1);

      assertExactlyOnce(await traffic.stop());
      for (const system of [s1, s2]) assert.equal((await counters(system)).system.start, "adopted");
      assert.deepEqual(await history(patient.system), seen);
      assert.notEqual(attachment(s1, "eth0").xdp, program);
      assert.equal(s1.ip("link show dev lan0"), hostInterface);
      assert.ok((await s1.show("fdb")).some(({ mac }) => mac === h1.mac));
    });

    it("goes unnoticed by a partner at the fast rate", async () => {
      const streams = mesh([hasty.host, h2]);
      // A busy machine can take longer over a restart than LACP allows. That attempt proves nothing.
      const { seen, report } = await waitFor(
        "a restart within the partner's timeout",
        async () => {
          await portal.settled();
          await waitForDelivery(streams);
          const seen = await history(hasty.system);
          const traffic = await startTraffic(streams, RATE);
          const killed = performance.now();
          await s1.restart();
          const took = performance.now() - killed;
          await nextLacpdu(s1);
          const report = await traffic.stop();
          return took <= LONGEST_UNSEEN_RESTART && { seen, report };
        },
        60,
      );
      assertExactlyOnce(report);
      assert.deepEqual(await history(hasty.system), seen);
    });

    it("does not reopen a link that failed while it was away, even one that came back", async () => {
      const [dead, flapped] = [patient.links[0], hasty.links[0]];
      assert.ok(dead && flapped);
      await s1.daemon.end("SIGKILL");
      dead.cut();
      flapped.cut();
      flapped.restore();
      await s1.start();

      assert.equal((await counters(s1)).system.start, "adopted");
      assert.equal((await member(s1, dead.near.name))["reason-code"], "link-down");
      const events = await history(s1);
      for (const { near } of [dead, flapped])
        assert.match(
          events.find((event) => /^\w+: (not )?forwarding/.test(event) && event.startsWith(near.name)) ?? "",
          /not forwarding/,
        );
      await waitForDelivery(steady);
      dead.restore();
    });

    it("reloads only the difference, and nothing from a bad file", async () => {
      const seen = await history(patient.system);
      const traffic = await startTraffic(steady, RATE);

      for (const system of [s1, s2]) await system.reload({ lags: { hasty: { vlans: [30] } } });
      await hasty.system.reload({
        lags: { uplink: { vlans: [30] } },
        ports: { [hasty.host.cable.near.name]: { vlans: [30] } },
      });
      const h3 = portal.addHost("h3", s1, { vlans: [30], "native-vlan": null });
      s1.daemon.signal("SIGHUP");
      await waitForDelivery(mesh([hasty.host, h3], { vlan: 30 }));

      writeFileSync(s1.configFile, "");
      assert.match((await s1.cli("reload")).stderr, /names no interface; to release them all, run xlag stop/);
      writeFileSync(s1.configFile, "lags: { server: { memebers: [eth0] } }");
      const refusal = await s1.cli("reload");
      assert.equal(refusal.status, 1);
      assert.match(refusal.stderr, /memebers/);
      assert.deepEqual(Object.keys(await s1.show("lags")), ["patient", "hasty"]);

      await s1.reload({ ports: { [h3.cable.near.name]: undefined } });
      assert.deepEqual(attachment(s1, h3.cable.near.name), DETACHED);
      assertExactlyOnce(await traffic.stop());
      assert.deepEqual(await history(patient.system), seen);
    });

    it("drains, stays drained over a restart, and undrains", async () => {
      const traffic = await startTraffic(steady, RATE);
      assert.equal((await s1.cli("drain")).status, 0);
      await waitForAggregation(patient, patient.links.slice(1));
      await s1.restart();
      await waitForBlock(s1, "eth0", "drained");
      assertAtMostOnce(await traffic.stop());
      await waitForDelivery(steady);
      assert.equal((await s1.cli("undrain")).status, 0);
      await portal.settled();
    });

    it("is fenced when it hangs: the other system takes over, nothing is duplicated, and it rejoins", async () => {
      await s1.reload({ system: { grace: 1 } });
      const streams = mesh([hasty.host, h2]);
      const traffic = await startTraffic([...streams, ...steady], RATE);

      s1.daemon.signal("SIGSTOP");
      await waitForAggregation(hasty, hasty.links.slice(1));
      await waitForDelivery(streams);
      s1.daemon.signal("SIGCONT");
      await s1.reload({ system: { grace: LONG_GRACE } });
      await portal.settled();
      await waitForDelivery([...streams, ...steady]);

      assertNone(await traffic.stop(), "duplicated", "reflected");
      const { daemon, drops } = await counters(s1);
      assert.ok((daemon["lapsed-leases"] ?? 0) >= 1);
      assert.ok((drops["lease-expired"] ?? 0) > 0);
    });

    it("is fenced when it stays away, and comes back cold", async () => {
      await s1.reload({ system: { grace: 1 } });
      const traffic = await startTraffic(steady, RATE);
      await s1.daemon.end("SIGKILL");
      await eventually("the other to stand alone", async () =>
        assert.equal((await s2.show("portal")).state, "stand-alone"),
      );
      await s1.configure({ system: { grace: LONG_GRACE } }).start();
      await portal.settled();
      await waitForDelivery(steady);

      assertNone(await traffic.stop(), "duplicated", "reflected");
      assert.ok(
        (await history(s1)).includes("daemon: cold start: the lease ran out before this daemon started"),
      );
    });

    it("says goodbye on stop, and has cleaned up by the time it answers", async () => {
      assert.equal((await s1.cli("stop")).status, 0);
      for (const name of ["eth0", "eth1", "eth2", "peer0"]) assert.deepEqual(attachment(s1, name), DETACHED);
      assert.deepEqual(s1.interfaces().sort(), s1.cabled().sort());
      assert.deepEqual([existsSync(s1.pinDir), readdirSync(s1.runDir)], [false, []]);
      assert.equal(await s1.daemon.exited, 0);
      await waitForAggregation(patient, patient.links.slice(1));
      await waitForDelivery(mesh([patient.host, h2]));
    });
  });
}
