import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { EtherType } from "../../control/base/wire/ethernet.js";
import { readMac } from "../../control/base/wire/mac.js";
import { sentriesOf } from "../../control/daemon/sentry.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { REJECT } from "../../control/kernel/linux/socket-filter.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  assertNone,
  type CabledHost,
  eventually,
  exchange,
  mesh,
  type PortalShape,
  SLOWDOWN,
  startTraffic,
  type Stream,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  type Xlag,
  type XlagPartner,
} from "../../control/tools/lab/index.js";
import { attachment, counters, DETACHED, history, waitForBlock } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { DRCP_PAIR } from "../support/portals.js";
import { assertKept } from "./support/compare.js";
import { NEW, OLD, output, RELEASE } from "./support/release.js";
import { Site, TAGGED } from "./support/site.js";
import { surfaceOf } from "./support/surface.js";

const SHAPES: PortalShape[] = [DRCP_PAIR, { protocol: "mslacp", systems: 2 }];
const RATE = { rate: 50 / SLOWDOWN };
const STATIONS = 200;
const STATIC_MAC = "02:00:00:00:77:01";

/** Stations behind `host` that speak once and never again, so that only an adopted FDB can know them. */
function silentStations(host: CabledHost, group: number): string[] {
  const socket = new PacketSocket({ interface: host.name, netns: host.namespace.path, filter: [REJECT] });
  const stations = Array.from({ length: STATIONS }, (_, index) => {
    const frame = Buffer.alloc(60).fill(0xff, 0, 6);
    frame.set([0x06, 0, 0, 0, group, index], 6);
    frame.writeUInt16BE(EtherType.ipv4, 12);
    socket.send(frame);
    return readMac(frame, 6);
  });
  socket.close();
  return stations;
}

/** Routed traffic. The function that it returns ends it, and requires one answer to each request. */
async function startPings(from: CabledHost, address: string): Promise<() => Promise<void>> {
  await waitFor(
    "a route",
    async () => (await from.namespace.attempt("ping", "-c1", "-W1", address)).status === 0,
  );
  const ping = from.namespace.spawn(`ping-${from.namespace.lab.nextNumber()}`, [
    "ping",
    "-i0.02",
    "-w200",
    address,
  ]);
  const answers = (): number[] =>
    [...ping.log().matchAll(/bytes from .* icmp_seq=(\d+)/g)].map(([, n]) => +n);
  await waitFor("the first answer", () => answers().length > 0);
  return async () => {
    const { length } = answers();
    await waitFor("further answers", () => answers().length > length + 5);
    await ping.end("SIGINT");
    const all = answers().sort((a, b) => a - b);
    const odd = all.findIndex((number, index) => number !== index + 1);
    assert.equal(odd, -1, `routed request ${odd + 1} to ${address} was not answered exactly once`);
  };
}

for (const shape of SHAPES) {
  describe(`a pair of release ${RELEASE} under ${shape.protocol}`, function () {
    const lab = useLab(this);
    let site: Site;
    let s1: Xlag, s2: Xlag;
    let streams: Stream[];
    const surfaces = new Map<string, string[]>();

    /** Each state gives fields and series that the others lack. It calls `read` for the systems that show it. */
    const STATES = {
      "all is well": async (read) => {
        for (const system of site.systems) await read(system);
      },
      "a link is cut": async (read) => {
        site.server.links[0].cut();
        await waitForBlock(s1, "eth0", "link-down");
        await read(s1);
        site.server.links[0].restore();
      },
    };

    async function replace(system: Xlag, program: string, signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
      system.program = program;
      await system.restart(signal);
    }

    /** Where a system has each silent station and the static address. */
    async function remembered(system: Xlag): Promise<string[]> {
      return (await system.show("fdb"))
        .filter(({ mac }) => mac.startsWith("06:") || mac === STATIC_MAC)
        .map(({ mac, vlan, port }) => `${mac} ${vlan} ${port}`);
    }

    /** Introduces the silent stations, and waits until frames to them are flooded nowhere. */
    async function learnStations(): Promise<Stream[]> {
      const hosts = site.hosts();
      let stations: string[][];
      await eventually("the stations to be learned", async () => {
        stations = hosts.map(silentStations);
        for (const system of site.systems) assert.ok((await remembered(system)).length >= 3 * STATIONS);
      });
      return hosts.map((to, at) => ({ from: hosts.at(at - 1), to, station: stations[at].at(-1) }));
    }

    async function upgradeUnderTraffic(order: Xlag[], signal: NodeJS.Signals): Promise<void> {
      await waitForDelivery(streams);
      const all = [...streams, ...(await learnStations())];
      await eventually("no unicast to be flooded", async () =>
        assertNone(await exchange(all), "stray", "lost"),
      );
      const seen = await history(site.server.system);
      const pings = [
        await startPings(site.server.host, "10.0.2.10"),
        await startPings(site.singles[0], "fd00:2::10"),
      ];
      const traffic = await startTraffic(all, RATE);

      for (const system of order) {
        const [fdb, program] = [await remembered(system), attachment(system, "eth0").xdp];
        const gateway = system.link("lan1").ifindex;
        await replace(system, NEW, signal);
        assert.equal((await counters(system)).system.start, "adopted", (await history(system)).join("\n"));
        assertKept(fdb, await remembered(system));
        assert.equal(system.link("lan1").ifindex, gateway);
        await site.portal.settled();
        // An operator does not go on at once, so the two releases run side by side for a while.
        const heard = async (): Promise<number> => (await counters(system)).links.eth0.control["in-pkts"];
        await waitFor("two LACPDUs", async () => (await heard()) >= 2);
        assertKept(fdb, await remembered(system));
        assert.notEqual(attachment(system, "eth0").xdp, program, "the old programs still run");
      }

      for (const stop of pings) await stop();
      const report = await traffic.stop();
      assertExactlyOnce(report);
      assertNone(report, "stray");
      assert.deepEqual(await history(site.server.system), seen);
    }

    before(async () => {
      site = new Site(lab, shape, [OLD, OLD]);
      [s1, s2] = site.systems;
      s1.configure({ fdb: { static: [{ mac: STATIC_MAC, port: "server" }] } });
      for (const system of site.systems)
        system.configure({
          lldp: { topology: { "device-type": "bridge" } },
          dcbx: { eth0: { pfc: { willing: true }, ets: { willing: true } } },
        });
      site.server.system.configure({
        lldp: { topology: { "device-type": "end-station" } },
        dcbx: Object.fromEntries(
          ["eth0", "eth1"].map((name) => [name, { pfc: { priorities: [3] }, ets: {} }]),
        ),
      });
      // Its partner would feel at once if an upgrade took a member's carrier.
      const fixed = site.portal.addPartner("xlag", "static", { mode: "off", lag: { lacp: { mode: "off" } } });
      (fixed as XlagPartner).system.program = OLD;
      streams = [...mesh([...site.hosts(), fixed.host]), ...mesh(site.hosts(), { vlan: TAGGED, size: 1496 })];
      await site.start();
      await waitForDelivery(streams);
      for (const [state, during] of Object.entries(STATES)) {
        await during(async (system) => surfaces.set(`${system.label}: ${state}`, await surfaceOf(system)));
        await site.portal.settled();
      }
    });

    it("is read by the new command, which is installed before the daemon is replaced", async () => {
      const shown = (view: string): Promise<string> => output(NEW, "show", view, "--run-dir", s1.runDir);
      for (const text of await Promise.all(["lags", "portal", "lldp", "counters"].map(shown)))
        assert.doesNotMatch(text, /undefined|\[object|NaN/);
    });

    it("is upgraded one system at a time with no frame lost or flooded, and keeps its FDB", () =>
      upgradeUnderTraffic([s1, s2], "SIGTERM"));

    for (const [state, during] of Object.entries(STATES)) {
      it(`then has every JSON field and metric that it had, when ${state}`, async () => {
        await during((system) =>
          eventually("the old fields", async () =>
            assertKept(surfaces.get(`${system.label}: ${state}`), await surfaceOf(system)),
          ),
        );
        await site.portal.settled();
      });
    }

    it("goes back to that release with no loop or duplicate", async () => {
      const traffic = await startTraffic(streams, RATE);
      for (const system of [s1, s2]) {
        await replace(system, OLD);
        await site.portal.settled();
        await waitForDelivery(streams);
      }
      assertAtMostOnce(await traffic.stop());
      // One that stayed would take links down behind the back of a daemon that cannot bring them up.
      for (const { pinDir } of site.systems)
        await waitFor("our sentry to end", () => sentriesOf(pinDir).length === (RELEASE === "0.1.0" ? 0 : 1));
      assertExactlyOnce(await exchange(streams));
      await site.waitForGateway();
    });

    it("is upgraded again, in the other order and after kill -9", () =>
      upgradeUnderTraffic([s2, s1], "SIGKILL"));

    it("stays drained through an upgrade", async () => {
      await replace(s2, OLD);
      await site.portal.settled();
      assert.equal((await s2.cli("drain")).status, 0);
      await waitForAggregation(site.server, site.server.links.slice(0, 1));
      await replace(s2, NEW);
      await waitForBlock(s2, "eth0", "drained");
      assert.equal((await s2.cli("undrain")).status, 0);
      await site.portal.settled();
      await waitForDelivery(streams);
    });

    it("leaves nothing behind on stop, also when the new command clears up after an old daemon", async () => {
      await replace(s2, OLD);
      await s2.daemon.end("SIGKILL");
      for (const system of site.systems) {
        system.program = NEW;
        const { status, stderr } = await system.cli("stop");
        assert.equal(status, 0, stderr);
        for (const name of ["eth0", "eth1", "peer0"]) assert.deepEqual(attachment(system, name), DETACHED);
        assert.deepEqual(system.interfaces().sort(), system.cabled().sort());
        assert.deepEqual([existsSync(system.pinDir), readdirSync(system.runDir)], [false, []]);
      }
    });
  });
}
