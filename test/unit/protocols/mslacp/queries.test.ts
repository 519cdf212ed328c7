/** Queries, their acknowledgements and the waits for them (2.3.3 to 2.3.6), and what the master tells apart (2.2.5). */
import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { encodeBody } from "../../../../control/protocols/mslacp/bodies.js";
import { encodePayload } from "../../../../control/protocols/mslacp/frame.js";
import { MSLACP_GROUP } from "../../../../control/protocols/mslacp/packets.js";
import { payloadOf, Rack } from "./rack.js";

const PASSWORD = { authentication: "password", key: "rack-key" };

/** Gives system `to` a header-only packet about MSLAG 1 from the MAC `source`. */
function inject(rack, source, to, type) {
  const packets = [{ id: 1, identity: null, body: encodeBody({ type }) }];
  const outgoing = { sender: { priority: 32768, mac: source }, destination: MSLACP_GROUP, type, packets };
  const payload = encodePayload(outgoing, PASSWORD, { session: 0, sequence: 0 });
  const frame = { destination: MSLACP_GROUP, source, vlan: null, etherType: EtherType.mslacp, payload };
  rack.machine(to).receive("peer0", encodeEthernet(frame));
}

/** Loses the packets of these types that the system sends. */
function mute(rack, number, ...types) {
  rack.sim.cable(`s${number}:peer0`).discards = (frame, from) =>
    from.node.name === `s${number}` && types.includes(payloadOf(frame)?.type);
}

function timesOf(captured, number, type) {
  return captured
    .filter(({ from, payload }) => from === `s${number}:peer0` && payload.type === type)
    .map(({ time }) => time);
}

describe("MSLACP's queries", () => {
  it("get the master's reply with the key alone, before any System Hello", () => {
    const rack = Rack.formed({ systems: 2, portal: PASSWORD });
    const captured = rack.capture(() => {
      for (const number of rack.numbers) inject(rack, "02:00:00:00:99:99", number, "master-query");
      rack.sim.run(3000);
    });
    assert.deepEqual(
      rack.numbers.map((number) => timesOf(captured, number, "master-query-reply").length),
      [1, 0],
    );
    assert.deepEqual([rack.view(1).neighbors.length, rack.disturbed()], [1, []]);
  });

  it("make the master ask for a backup that does not acknowledge its reply, and only then", () => {
    for (const lost of [[], ["query-acknowledgement"]]) {
      const rack = Rack.formed({ systems: 2, portal: PASSWORD });
      mute(rack, 2, ...lost);
      const captured = rack.capture(() => {
        inject(rack, rack.machine(2).mac, 1, "master-query");
        rack.sim.run(5000);
      });
      assert.equal(timesOf(captured, 1, "backup-master-query").length, lost.length);
      assert.deepEqual([rack.roles(), rack.disturbed()], ["master backup", []]);
    }
  });

  it("make the backup ask for a master that does not acknowledge its reply", () => {
    const rack = Rack.formed({ systems: 2, portal: PASSWORD });
    const captured = rack.capture(() => {
      inject(rack, rack.machine(1).mac, 2, "backup-master-query");
      rack.sim.run(5000);
    });
    assert.equal(timesOf(captured, 2, "master-query").length, 1);
    assert.deepEqual([rack.roles(), rack.disturbed()], ["master backup", []]);
  });

  it("come from a slave only after it has waited for the master's query, and for the reply", () => {
    const rack = Rack.formed({ systems: 3 });
    mute(rack, 2, "backup-master-hello", "backup-master-query-reply");
    const captured = rack.capture(() => rack.sim.run(10_000));
    const [[master], [slave]] = [1, 3].map((number) => timesOf(captured, number, "backup-master-query"));
    assert.ok(slave - master >= 3000 && slave - master < 4100, `${slave - master} ms`);
  });

  it("do not come from a slave while the backup answers the master's", () => {
    const rack = Rack.formed({ systems: 3 });
    mute(rack, 2, "backup-master-hello");
    assert.deepEqual(
      timesOf(
        rack.capture(() => rack.sim.run(20_000)),
        3,
        "backup-master-query",
      ),
      [],
    );
  });
});

describe("an MSLAG", () => {
  it("keeps to the lowest max-links of any system, before and after a Master Change", () => {
    const adjust = (number, { lags }) => number === 2 && (lags.lag1["max-links"] = 1);
    const rack = Rack.formed({ systems: 3, adjust });
    const links = () => rack.aggregated().split(" ").length;
    assert.equal(links(), 1);
    rack.reload(2, ({ lags }) => (lags.lag1["max-links"] = 2));
    rack.sim.run(500);
    assert.equal(links(), 2);
    rack.reload(3, ({ lags }) => (lags.lag1["max-links"] = 1));
    rack.machine(1).crash();
    rack.sim.run(4000);
    assert.equal(links(), 1);
  });

  it("keeps to a slave's max-links through a Master Change in which that slave cannot report", () => {
    const rack = Rack.formed({
      systems: 4,
      adjust: (number, { lags }) => number === 4 && (lags.lag1["max-links"] = 1),
    });
    rack.machine(4).restartDaemon(2000);
    rack.machine(1).crash();
    rack.sim.run(1500);
    assert.equal(["s2", "s3"].filter((name) => rack.members(name).eth1.distributing).length, 1);
  });

  it("has an Aggregator ID of its own, the same on every system and after a Master Change", () => {
    const rack = Rack.formed({
      systems: 2,
      lags: [
        [1, 2],
        [1, 2],
      ],
    });
    const ids = (number) => Object.values(rack.view(number).mslags).map((mslag) => mslag["aggregator-id"]);
    const before = ids(1);
    assert.match(before[0], /^02(:[0-9a-f]{2}){5}$/);
    assert.notEqual(before[0], before[1]);
    assert.deepEqual(ids(2), before);
    rack.machine(1).crash();
    rack.sim.run(5000);
    assert.deepEqual(ids(2), before);
  });
});
