import assert from "node:assert/strict";
import { NeighbourWatch } from "../../../../control/portal/liveness/neighbour-watch.js";
import { Network } from "./network.js";

const SPLIT = ["asking", "split-brain"];

function assertOneWithdraws(network: Network, what?: string): void {
  for (const station of network.stations) assert.deepEqual(station.held, SPLIT, what);
  assert.deepEqual(
    network.stations.map(({ judgement }) => judgement?.hold === null),
    [true, false],
    what,
  );
}

/** Milliseconds from the loss of station 2 until station 1 calls it dead. */
function timeToDeath(network: Network): number {
  const { now } = network;
  network.station(2).powered = false;
  return (network.cut().run(2000).station(1).verdicts.get("dead") ?? Infinity) - now;
}

describe("verdicts", function () {
  this.timeout(120_000);

  it("find a machine dead in 7.5 ms, in 15 ms without pings, and no sooner than a raised timeout", () => {
    assert.equal(timeToDeath(new Network().run(3100)), 7.5);
    assert.equal(timeToDeath(new Network({ paths: [{ pings: false }] }).run(3100)), 15);
    assert.equal(timeToDeath(new Network({ timeout: 0.4 }).run(3100)), 400);
  });

  for (const pings of [true, false]) {
    const suffix = pings ? "" : ", without pings";

    it(`wait for a slow keepalive, also one that has just become slow${suffix}`, () => {
      for (const delay of [4, 20, 150, 400]) {
        assertOneWithdraws(
          new Network({ paths: [{ delay, pings }] }).run(5000).cut().run(3000),
          `${delay} ms`,
        );
        const network = new Network({ paths: [{ pings }] }).run(9100);
        network.path().delay = delay;
        assertOneWithdraws(network.run(3000).cut().run(3000), `${delay} ms of late`);
      }
    });

    it(`allow for a keepalive that loses a fifth of its packets${suffix}`, () => {
      for (let seed = 1; seed <= 20; seed++) {
        const network = new Network({ paths: [{ loss: 0.2, delay: 1, pings }], seed });
        assertOneWithdraws(network.run(15_000).cut().run(2000), `seed ${seed}`);
      }
    });
  }

  it("show the round trip, and take about two of them to find a death", () => {
    const network = new Network({ paths: [{ delay: 20 }] }).run(5100);
    assert.equal(network.station(1).watch.view().keepalive[0]?.["round-trip"], 0.04);
    assert.equal(timeToDeath(network), 84);
  });

  it("wait for a stalled daemon whose kernel answers, but for no more than a second", () => {
    for (const stall of [20, 300, 950]) {
      const network = new Network().run(3100);
      network.station(2).stalledUntil = network.now + stall;
      assertOneWithdraws(network.cut().run(2000), `${stall} ms`);
      assert.ok(network.station(2).inbox.length < 20, "few questions are left waiting");
    }
    const network = new Network().run(3100);
    network.station(2).stalledUntil = Infinity;
    assert.equal(network.cut().run(2000).station(1).verdicts.get("dead"), 4100);
  });

  it("wait for a winner that stalls just after the split", () => {
    const network = new Network().run(3100).cut().run(50);
    network.station(1).stalledUntil = network.now + 900;
    assertOneWithdraws(network.run(2000));
  });

  it("do not wait again for a daemon that hung until its lease ran out", () => {
    for (const phase of [10, 500, 990]) {
      const network = new Network().run(3000 + phase);
      network.station(2).stalledUntil = Infinity;
      const { now } = network.run(3000);
      assert.deepEqual(
        [...network.cut().run(100).station(1).verdicts],
        [
          ["asking", now],
          ["dead", now + 7.5],
        ],
      );
    }
  });

  for (const [how, mute] of [
    ["both ways", [1, 2]],
    ["one way", [1]],
  ] as const) {
    it(`are unknown if the keepalive failed ${how} before the peer link, until it answers again`, () => {
      const network = new Network().run(3100);
      network.path().mute = [...mute];
      network.run(5000);
      for (const { log, watch, number } of network.stations) {
        assert.equal(log.at(-1), `the keepalive to 10.0.0.${3 - number} is silent`);
        assert.equal(watch.view().keepalive[0]?.state, "silent");
      }
      network.cut().run(1000);
      for (const station of network.stations) assert.deepEqual(station.held, ["asking", "unknown"]);
      assert.deepEqual(
        network.stations.map(({ judgement }) => judgement?.unknown?.outvoted),
        [false, true],
      );

      const restarted = network.station(2);
      restarted.watch = new NeighbourWatch(
        restarted.settings,
        network.now,
        JSON.parse(JSON.stringify(restarted.watch.snapshot())),
      );
      assert.equal(network.run(1000).station(2).judgement?.unknown?.outvoted, true);

      network.path().mute = [];
      network.run(1000);
      assert.ok(network.station(1).log.includes("the keepalive to 10.0.0.2 answers again"));
      for (const { judgement } of network.stations)
        assert.deepEqual(
          [[...(judgement?.verdicts.values() ?? [])], judgement?.unknown],
          [["split-brain"], null],
        );
      assert.match(restarted.judgement?.hold ?? "", /^split brain/);
    });
  }

  it("stay unknown at a second cut, and at one just after a restart, while the keepalive is silent", () => {
    const network = new Network().run(3100);
    const [first, second] = [network.station(1), network.station(2)];
    network.path().loss = 1;
    network.run(8000).cut().run(1000).join(network.stations).run(100).cut().run(1000);
    network.join(network.stations).run(100);
    second.watch = new NeighbourWatch(second.settings, network.now, second.watch.snapshot());
    network.run(100).cut().run(1000);
    for (const { held } of network.stations) assert.deepEqual(held, ["asking", "unknown"]);
    network.path().loss = 0;
    network.join(network.stations).run(3000);
    first.verdicts.clear();
    assert.ok(timeToDeath(network) <= 120);
  });

  it("are unknown if the keepalive never worked", () => {
    const network = new Network({ paths: [{ loss: 1 }] }).run(12_000).cut().run(500);
    for (const station of network.stations) assert.deepEqual(station.held, ["asking", "unknown"]);
    assert.ok(network.station(1).log.includes("the keepalive to 10.0.0.2 is silent"));
  });

  it("find a system dead that has only just come back after a long absence", () => {
    const network = new Network().run(3100);
    timeToDeath(network);
    network.run(10_000).station(2).powered = true;
    network.join(network.stations).run(1500).station(1).verdicts.clear();
    assert.equal(timeToDeath(network), 7.5);
  });

  it("pass over a restart in silence, whenever it comes", () => {
    for (const phase of [100, 500, 900]) {
      const network = new Network().run(3000 + phase);
      const [other, restarted] = [network.station(1), network.station(2)];
      const { length } = other.log;
      const settings = { ...restarted.settings, random: () => 0.5 };
      restarted.watch = new NeighbourWatch(settings, network.now, restarted.watch.snapshot());
      network.run(5000);
      assert.deepEqual([other.log.slice(length), other.held, restarted.held], [[], [], []]);
    }
  });

  it("need only one of several paths, and a death needs all to be mute", () => {
    for (const broken of [0, 1]) {
      const build = (): Network => {
        const network = new Network({ paths: [{}, { delay: 5 }] }).run(3100);
        network.path(broken).loss = 1;
        return network.run(5000);
      };
      assertOneWithdraws(build().cut().run(5000));
      assert.ok(timeToDeath(build()) < 40);
    }
  });

  it("believe the later word, when a slow path brings an earlier one after it", () => {
    const network = new Network({ paths: [{}, { delay: 100 }] }).run(5100).cut().run(2000);
    const [winner, loser] = [network.station(1), network.station(2)];
    for (const working of [false, true]) {
      winner.working = working;
      network.cut().run(20);
    }
    const { length } = loser.log;
    assert.deepEqual(network.run(1000).station(2).log.slice(length), []);
    assert.match(loser.judgement?.hold ?? "", /^split brain/);
  });

  it("find no split brain among systems that meet one after another, and ask little meanwhile", () => {
    const network = new Network({ systems: 8 });
    const { stations } = network;
    for (const size of [2, 4, 8]) {
      network.join(
        ...Array.from({ length: 8 / size }, (_, at) => stations.slice(at * size, (at + 1) * size)),
      );
      for (let second = 0; second < 3; second++) {
        for (const from of stations) for (const to of stations) if (from !== to) network.greet(from, to);
        network.run(1000);
      }
    }
    for (const { held, log, sent, judgement } of stations) {
      assert.deepEqual(
        [held, log.filter((line) => line.includes("split brain")), judgement?.hold],
        [[], [], null],
      );
      assert.ok(sent < 7 * 9 * 8, `${sent} packets`);
    }
  });

  it("hold one of two sides that have never met at once, and call it a split brain after two seconds", () => {
    const network = new Network({ systems: 4 });
    network.join(network.stations.slice(0, 2), network.stations.slice(2)).run(500);
    assert.match(network.station(3).judgement?.hold ?? "", /^waiting to hear/);
    assert.deepEqual(network.station(3).held, []);
    assert.match(network.run(2000).station(3).judgement?.hold ?? "", /^split brain/);
    assert.deepEqual(network.station(3).held, ["split-brain"]);
  });
});
