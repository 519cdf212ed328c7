import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { encodeBody } from "../../../../control/protocols/mslacp/bodies.js";
import { keyProblem } from "../../../../control/protocols/mslacp/config.js";
import { type Credentials, encodePayload } from "../../../../control/protocols/mslacp/frame.js";
import type { Body } from "../../../../control/protocols/mslacp/packets.js";
import { type Capture, Rack } from "./rack.js";

/** A frame from s1 to s2, made without the rack's key. */
function forged(rack: Rack, body: Body, authentication: Credentials["authentication"] = "hmac"): Buffer {
  const [source, destination] = [rack.machine(1).mac, rack.machine(2).mac];
  const packets = [{ id: 1, identity: { priority: 1, mac: source }, body: encodeBody(body) }];
  const outgoing = { sender: { priority: 32768, mac: source }, destination, type: body.type, packets };
  const payload = encodePayload(
    outgoing,
    { authentication, key: "guess" },
    { session: 1, sequence: 2 ** 40 },
  );
  return encodeEthernet({ destination, source, vlan: null, etherType: EtherType.mslacp, payload });
}

function assertIgnored(rack: Rack, frames: Buffer[]): void {
  const running = rack.numbers.filter((number) => rack.machine(number).running);
  const facts = () =>
    running.map((number) => {
      const { state, error, mslags, lost } = rack.view(number);
      const { forwarding } = rack.machine(number).system;
      return { state, error, mslags, lost, forwarding, fdb: rack.machine(number).system.showFdb() };
    });
  const before = facts();
  rack.disturbed();
  for (const frame of frames) for (const number of running) rack.machine(number).receive("peer0", frame);
  assert.deepEqual(facts(), before);
  rack.sim.run(5000);
  assert.deepEqual(facts(), before);
  assert.deepEqual(rack.disturbed(), []);
}

function framesOf(captured: Capture[]): Buffer[] {
  return captured.map(({ frame }) => frame);
}

describe("MSLACP authentication", () => {
  for (const portal of [
    { authentication: "password" },
    { authentication: "aead" },
    { key: undefined },
    { authentication: "password", key: undefined },
  ]) {
    it(`forms a portal and survives a restart with ${JSON.stringify(portal, (_, value) => value ?? null)}`, () => {
      const rack = Rack.formed({ systems: 3, portal });
      rack.machine(1).restartDaemon(500);
      rack.assertSteady(8000);
      assert.equal(rack.roles(), "master backup slave");
      assert.deepEqual(rack.disturbed(), []);
    });
  }

  for (const [own, others] of [
    ["hmac", "hmac"],
    ["aead", "aead"],
    ["password", "password"],
    ["hmac", "password"],
    ["password", "hmac"],
  ]) {
    it(`stops a ${own} system whose key a ${others} portal refuses, until it is corrected`, () => {
      const wrong = { authentication: own, key: own === others ? "wrong" : "rack-key" };
      const rack = new Rack({
        systems: 3,
        portal: { authentication: others, mac: "02:00:00:00:00:aa" },
        adjust: (number, { portal }) => number === 3 && Object.assign(portal, wrong),
      });
      rack.sim.run(30_000);
      assert.equal(rack.aggregated(), "s1 s2");
      assert.match(rack.view(3).error ?? "", /key error/);
      assert.match(rack.members("s3").eth1.reason ?? "", /key error/);
      assert.equal(rack.view(1).error, null);
      assert.match(rack.view(1).warnings.join(), /wrong key/);
      rack.reload(3, ({ portal }) => Object.assign(portal, { authentication: others, key: "rack-key" }));
      rack.sim.run(5000);
      assert.equal(rack.aggregated(), "s1 s2 s3");
      assert.deepEqual([rack.view(3).error, rack.view(1).warnings], [null, []]);
    });
  }

  it("opens only one of two systems that start together with different keys", () => {
    const rack = new Rack({
      systems: 2,
      portal: { mac: "02:00:00:00:00:aa" },
      adjust: (number, { portal }) => (portal.key = `key${number}`),
    });
    rack.sim.run(30_000);
    assert.equal(rack.aggregated(), "s2");
    for (const number of [1, 2]) assert.match(rack.view(number).error ?? "", /key/);
  });

  it("stops each of several systems whose wrong keys arrive together", () => {
    const rack = new Rack({
      systems: 4,
      portal: { mac: "02:00:00:00:00:aa" },
      adjust: (number, { portal }) => number > 2 && (portal.key = `key${number}`),
    });
    rack.sim.run(30_000);
    assert.equal(rack.aggregated(), "s1 s2");
    for (const number of [3, 4]) assert.match(rack.view(number).error ?? "", /key error/);
  });

  it("keeps a refused system closed between its queries, whatever the timers", () => {
    const rack = new Rack({
      systems: 3,
      portal: { mac: "02:00:00:00:00:aa", timers: { hello: 0.1, wait: 2 } },
      adjust: (number, { portal }) => number === 3 && (portal.key = "wrong"),
    });
    rack.sim.run(5000);
    assert.ok(!rack.sim.runUntil(() => !/key error/.test(rack.view(3).hold ?? ""), 20_000));
    assert.equal(rack.aggregated(), "s1 s2");
  });

  it("ignores forged packets", () => {
    const rack = Rack.formed({ systems: 2 });
    const flags = { solicit: false, goodbye: true, master: true, working: true, starting: false };
    const bodies: Body[] = [
      { type: "key-error-reply", session: null },
      { type: "master-hello", rank: { priority: 65535, carrying: true, term: 0 } },
      { type: "configuration", kind: "basic", ports: [{ index: 1, number: 9, key: 9, forced: 0x80 }] },
      { type: "system-hello", ...flags, fdb: { stream: 0, sequence: 0 }, first: 1, last: 1, adverts: [] },
    ];
    assertIgnored(
      rack,
      bodies.flatMap((body) => [forged(rack, body), forged(rack, body, "password")]),
    );
    assert.equal(rack.view(2).counters["wrong-key"], 6);
  });

  it("does not let a Key Error Reply that answers no query hold a starting system", () => {
    const rack = new Rack({ systems: 2 });
    rack.machine(1).crash();
    for (let second = 0; second < 14; second++) {
      rack.sim.run(1000);
      for (const session of [null, 1])
        rack.machine(2).receive("peer0", forged(rack, { type: "key-error-reply", session }));
    }
    assert.equal(rack.aggregated(), "s2");
    assert.equal(rack.view(2).error, null);
  });

  it("ignores a Key Error Reply that names the right session once it has had a master, even alone", () => {
    const rack = Rack.formed({ systems: 2 });
    const session = rack.capture(() => rack.sim.run(1000)).find(({ from }) => from === "s2:peer0")?.payload
      .stamp?.session;
    const frames = [forged(rack, { type: "key-error-reply", session: session ?? assert.fail() })];
    assertIgnored(rack, frames);
    rack.machine(1).crash();
    rack.sim.run(10_000);
    assertIgnored(rack, frames);
  });

  it("does not let a replayed Key Error Reply hold a system that nobody refuses any more", () => {
    const rack = new Rack({ systems: 2, adjust: (number, { portal }) => (portal.key = `key${number}`) });
    const replies = rack
      .capture(() => rack.sim.run(12_000))
      .filter(({ payload }) => payload.type === "key-error-reply");
    assert.match(rack.view(1).hold ?? "", /key error/);
    rack.machine(2).crash();
    for (let second = 0; second < 10; second++) {
      for (const frame of framesOf(replies)) rack.machine(1).receive("peer0", frame);
      rack.sim.run(1000);
    }
    assert.equal(rack.aggregated(), "s1");
  });

  it("ignores a replay of what it missed from a system that has since been removed", () => {
    const rack = Rack.formed({ systems: 2 });
    rack.sim.cable("s1:peer0").impair({ loss: 1 });
    const missed = rack.capture(() => rack.sim.run(3000)).filter(({ from }) => from === "s1:peer0");
    rack.machine(1).crash();
    rack.sim.run(10_000);
    assertIgnored(rack, framesOf(missed));
  });

  it("ignores a replay of a unicast that it missed, once later multicasts have come", () => {
    const rack = Rack.formed({ systems: 3 });
    const cable = rack.sim.cable("s3:peer0");
    rack.sim.cable("s3:eth1").cut();
    rack.sim.run(1000);
    cable.discards = (frame, from) => from.node.name === "s3" && (frame[0] & 1) === 0;
    const missed = rack
      .capture(() => {
        rack.reload(2, () => {});
        rack.sim.run(10);
      })
      .filter(({ from, frame }) => from === "s3:peer0" && (frame[0] & 1) === 0);
    assert.ok(missed.some(({ payload }) => payload.type === "system-hello"));
    cable.discards = null;
    rack.sim.cable("s3:eth1").mend();
    rack.sim.run(5000);
    assertIgnored(rack, framesOf(missed));
  });

  it("ignores replayed packets, whichever end has restarted since", () => {
    const rack = new Rack({ systems: 3 });
    const history = rack.capture(() => {
      rack.sim.run(10_000);
      rack.assertDelivery();
      rack.machine(1).leave();
      rack.sim.run(100);
      rack.machine(1).boot();
      rack.sim.run(10_000);
      rack.assertDelivery();
    });
    assertIgnored(rack, framesOf(history));
    assert.ok(rack.view(2).counters.replayed > 0);
    for (const number of [2, 3, 1]) {
      rack.machine(number).restartDaemon(10);
      rack.sim.run(10);
      for (const frame of framesOf(history)) rack.machine(number).receive("peer0", frame);
      rack.sim.run(1500);
      assertIgnored(rack, framesOf(history));
    }
    assert.equal(rack.roles(), "backup master slave");
  });

  it("is not fooled by a recording of a portal that has gone", () => {
    const rack = new Rack({ systems: 2 });
    const history = rack.capture(() => rack.sim.run(10_000));
    for (const number of [1, 2]) rack.machine(number).crash();
    rack.machine(2).boot();
    rack.sim.run(10);
    for (const frame of framesOf(history)) rack.machine(2).receive("peer0", frame);
    assert.deepEqual(rack.view(2).neighbors, []);
  });

  it("keeps the key out of frames, logs, views and snapshots", () => {
    const rack = new Rack({ systems: 2 });
    const frames = framesOf(rack.capture(() => rack.sim.run(10_000)));
    const shown = JSON.stringify([rack.sim.timeline, rack.view(1), rack.machine(1).system.snapshot()]);
    assert.ok(!Buffer.concat([...frames, Buffer.from(shown)]).includes("rack-key"));
  });

  it("refuses a password that does not fit", () => {
    assert.match(keyProblem({ authentication: "password", key: "ééééé" }) ?? "", /8 octets/);
    assert.equal(keyProblem({ authentication: "password", key: "12345678" }), null);
    assert.equal(keyProblem({ authentication: "hmac", key: "123456789" }), null);
  });
});
