import assert from "node:assert/strict";
import type { Event } from "../../../../control/base/model/events.js";
import { configFrom } from "../../../../control/config/load.js";
import { healthOf } from "../../../../control/daemon/metrics/health.js";
import { type MetricsServer, startMetricsServer } from "../../../../control/daemon/metrics/server.js";
import type { MetricsSource, MetricsViews } from "../../../../control/daemon/metrics/views.js";
import { System } from "../../../../control/system/system.js";

const MAC = "02:00:00:00:00:01";
const LAG = 'a"\\{b}';

/** A static LAG of e0 and e1, of which the named ones are up. */
function viewsWith(up: string[], more: Event[] = [], keys: object = {}): MetricsViews {
  const config = configFrom({ lags: { [LAG]: { members: ["e0", "e1"], lacp: "off", ...keys } } });
  const system = new System({ config, mac: MAC, hostname: "test", random: () => 0.5, now: 0 });
  const link = (name: string): Event => ({
    kind: "link",
    interface: name,
    status: { up: up.includes(name), mac: MAC, mtu: 1500, speed: 1000, fullDuplex: true },
  });
  system.step([link("e0"), link("e1"), ...more], 0);
  system.step([{ kind: "tick" }], 10_000);
  return {
    lags: system.showLags(10_000),
    portal: system.showPortal(10_000),
    loops: system.protection.view(10_000),
    counters: {
      system: {
        mac: MAC,
        pid: 1,
        "uptime-seconds": 10,
        "longest-stall-seconds": 0.004,
        start: "cold",
        drained: false,
      },
      fdb: { entries: 3, limit: 10, moves: 0, refused: 0, "damped-moves": 0, flapping: [] },
      links: {},
      daemon: {},
      interfaces: { e0: { "in-pkts": 1, "in-octets": 60, "out-pkts": 2, "out-octets": 120 } },
      drops: { vlan: 7 },
      events: {},
      storms: {},
    },
  };
}

describe("health", () => {
  it("is ok with every link up, or standing by", () => {
    assert.deepEqual(healthOf(viewsWith(["e0", "e1"])), { status: "ok", problems: [] });
    assert.equal(healthOf(viewsWith(["e0", "e1"], [], { "max-links": 1 })).status, "ok");
  });

  it("is degraded with a link down, and says which", () => {
    assert.deepEqual(healthOf(viewsWith(["e0"])), {
      status: "degraded",
      problems: [`${LAG}: e1: the link is down`],
    });
  });

  it("is failing when nothing forwards, and while drained", () => {
    assert.equal(healthOf(viewsWith([])).status, "failing");
    assert.equal(healthOf(viewsWith(["e0", "e1"], [{ kind: "drain", on: true }])).status, "failing");
  });
});

describe("the metrics server", () => {
  let server: MetricsServer;
  const serve = async (source: MetricsSource): Promise<void> => {
    server = await startMetricsServer({ address: "127.0.0.1", port: 0 }, source);
  };
  const get = (path: string, method = "GET"): Promise<Response> =>
    fetch(`http://127.0.0.1:${server.port}${path}`, { method });
  afterEach(() => server.close());

  it("gives the views' values, with names escaped", async () => {
    await serve(() => viewsWith(["e0"]));
    const lines = (await (await get("/metrics")).text()).split("\n");
    const expected = [
      String.raw`xlag_member_distributing{lag="a\"\\{b}",interface="e0"} 1`,
      String.raw`xlag_member_blocked{lag="a\"\\{b}",interface="e1",reason="link-down"} 1`,
      "# TYPE xlag_dropped_frames_total counter",
      'xlag_dropped_frames_total{reason="vlan"} 7',
      'xlag_interface_bytes_total{interface="e0",direction="out"} 120',
      'xlag_health{status="degraded"} 1',
      "xlag_fdb_entries 3",
    ];
    assert.deepEqual(
      expected.filter((line) => !lines.includes(line)),
      [],
    );
  });

  it("answers 503 when failing, 404 elsewhere and 405 to a POST", async () => {
    await serve(() => viewsWith([]));
    const answers = [await get("/healthz?x"), await get("/"), await get("/metrics", "POST")];
    assert.deepEqual(
      answers.map(({ status }) => status),
      [503, 404, 405],
    );
  });

  it("answers 500 if the views cannot be had", async () => {
    await serve(() => assert.fail("no maps"));
    const answer = await get("/metrics");
    assert.deepEqual([answer.status, await answer.text()], [500, "no maps\n"]);
  });

  it("says when its port is taken", async () => {
    await serve(() => viewsWith([]));
    const second = startMetricsServer({ address: "127.0.0.1", port: server.port }, () => viewsWith([]));
    await assert.rejects(second, /the port is in use; change metrics.port/);
  });
});
