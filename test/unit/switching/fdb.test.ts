import assert from "node:assert/strict";
import fc from "fast-check";
import { addressKey, batchOf, type FdbChange, type FdbEntry } from "../../../control/base/model/fdb.js";
import {
  type Egress,
  type ForwardingState,
  peerPortName,
  type Port,
} from "../../../control/base/model/forwarding.js";
import { macToNumber } from "../../../control/base/wire/mac.js";
import { Fdb, type FdbConfig } from "../../../control/switching/fdb.js";

const CONFIG: FdbConfig = { ageing: 100, limit: 1000, static: [] };
const [A, B, C] = ["02:00:00:00:00:0a", "02:00:00:00:00:0b", "02:00:00:00:00:0c"] as const;
const VLANS = { tagged: [2], native: 1 };

function at(port: string, station = 1, vlan = 1): FdbEntry {
  const octets = station.toString(16).padStart(6, "0").replace(/(..)/g, ":$1");
  return { mac: `02:aa:00${octets}`, vlan, port };
}

function removal({ mac, vlan }: FdbEntry): FdbChange & { port: null } {
  return { mac, vlan, port: null };
}

function single(name: string, open = true): Port {
  return { kind: "single", name, open, vlans: VLANS };
}

function lag(choices: Egress[]): Port {
  const links = { choices, picks: new Uint8Array(4096) };
  const classifier = { algorithm: "flow-hash", seed: 0 } as const;
  const rest = { members: [], discardWrong: false, gateway: null };
  return { kind: "lag", name: "server", id: 1, vlans: VLANS, classifier, links, localLinks: links, ...rest };
}

function state(ports: Port[], system: string = A, peers: string[] = [B, C]): ForwardingState {
  const links = peers.map((peer) => ({ system: peer, via: "peer0" }));
  return {
    system,
    ports,
    portal: { style: "active-active", carryNetwork: true, syncVlan: null, peers: links },
  };
}

function changes(fdb: Fdb, now = 0): FdbChange[] {
  return fdb.flush(now).flatMap((effect) => (effect.kind === "fdb" ? effect.changes : []));
}

function see(fdb: Fdb, ...entries: FdbEntry[]): void {
  fdb.handle({ kind: "sightings", entries }, 0);
}

function holding(...entries: FdbEntry[]): Fdb {
  const fdb = new Fdb(CONFIG, 0);
  fdb.setForwarding(state([single("p1"), single("p2"), lag([{ member: "eth0" }])]));
  see(fdb, ...entries);
  fdb.flush(0);
  return fdb;
}

describe("FDB", () => {
  it("learns an address once in each VLAN, and follows a move", () => {
    const fdb = holding();
    see(fdb, at("p1"), at("p1"), at("p2", 1, 2));
    assert.deepEqual(changes(fdb), [at("p1"), at("p2", 1, 2)]);
    see(fdb, at("p2"));
    assert.deepEqual(changes(fdb), [at("p2")]);
    assert.equal(fdb.counters.moves, 1);
  });

  it("ages out what no sweep has hit, and then needs no timer", () => {
    const fdb = holding(at("p1", 1), at("p1", 2));
    const removed: [number, FdbChange[]][] = [];
    for (let now = fdb.deadline(); now < Infinity; now = fdb.deadline()) {
      fdb.handle({ kind: "tick" }, now);
      assert.deepEqual(fdb.flush(now), [{ kind: "sweep" }]);
      fdb.handle({ kind: "hits", addresses: now <= 150_000 ? [at("p1", 2)] : [] }, now);
      const gone = changes(fdb, now);
      if (gone.length > 0) removed.push([now, gone]);
    }
    assert.deepEqual(removed, [
      [100_000, [removal(at("p1", 1))]],
      [250_000, [removal(at("p1", 2))]],
    ]);
  });

  it("ages nothing until the last slice of hits", () => {
    const fdb = holding(at("p1", 1), at("p1", 2));
    const slice = { kind: "hits", addresses: [at("p1", 1)], more: true } as const;
    fdb.handle(slice, 200_000);
    fdb.handle({ kind: "hits", addresses: [at("p1", 2)] }, 200_000);
    assert.equal(fdb.size, 2);
  });

  it("keeps static entries through moves, ageing, clearing and closed ports, until they are unconfigured", () => {
    const fdb = holding(at("p2"));
    fdb.configure({ ...CONFIG, static: [at("p1")] }, [at("lan0", 2)]);
    const statics = [at("p1"), at("lan0", 2)].map((entry) => ({ ...entry, static: true }));
    assert.deepEqual(changes(fdb), statics);
    see(fdb, at("p2"));
    fdb.handle({ kind: "hits", addresses: [] }, 1e9);
    fdb.handle({ kind: "clear-fdb" }, 1e9);
    fdb.setForwarding(state([]));
    assert.deepEqual(fdb.entries(), statics);
    fdb.configure(CONFIG, []);
    assert.deepEqual(changes(fdb), statics.map(removal));
  });

  it("counts addresses beyond the limit, warns once, and still follows moves", () => {
    const fdb = new Fdb({ ...CONFIG, limit: 2 }, 0);
    see(fdb, at("p1", 1), at("p1", 2), at("p1", 3), at("p1", 4), at("p2", 1));
    assert.deepEqual(fdb.entries(), [at("p2", 1), at("p1", 2)]);
    assert.equal(fdb.counters.refused, 2);
    assert.equal(fdb.flush(0).filter(({ kind }) => kind === "notice").length, 1);
    assert.equal(fdb.hear(B, { ...at("server", 5), moves: 0 }), false);
  });

  it("forgets an address that the data plane had no room for", () => {
    const fdb = holding(at("p1"));
    fdb.handle({ kind: "fdb-full", addresses: [at("p1"), at("p1", 9)] }, 0);
    assert.deepEqual(fdb.entries(), []);
  });

  it("clears by port and by VLAN", () => {
    const fdb = holding(at("p1", 1, 1), at("p1", 2, 2), at("p2", 3, 2), at("p2", 4, 1));
    fdb.handle({ kind: "clear-fdb", port: "p1", vlan: 2 }, 0);
    assert.deepEqual(changes(fdb), [removal(at("p1", 2, 2))]);
    fdb.handle({ kind: "clear-fdb", vlan: 1 }, 0);
    assert.deepEqual(fdb.entries(), [at("p2", 3, 2)]);
  });

  it("flushes a closed port, and a LAG only once it has no link anywhere", () => {
    const fdb = holding(at("p1", 1), at("server", 2));
    fdb.setForwarding(state([single("p1", false), lag([{ system: B }])]));
    see(fdb, at("p1", 3));
    assert.deepEqual(changes(fdb), [removal(at("p1", 1))]);
    fdb.setForwarding(state([lag([])]));
    assert.deepEqual(changes(fdb), [removal(at("server", 2))]);
  });

  it("adopts restored entries without rewriting them, but for those of ports that have gone", () => {
    const kept = [at("p1", 1), at(peerPortName(B), 2), { ...at("lan0", 3), static: true }];
    const fdb = new Fdb(CONFIG, 0, [...kept, at("gone", 4)].map(batchOf));
    fdb.configure(CONFIG, [at("lan0", 3)]);
    fdb.setForwarding(state([single("p1")]));
    assert.deepEqual(changes(fdb), [removal(at("gone", 4))]);
    assert.deepEqual(fdb.entries(), kept);
  });

  it("forgets restored entries in a VLAN that their port has lost, and only those", () => {
    const [kept, lost] = [at("p1", 1), { ...at("p1", 2), vlan: 4000 }];
    const macs = [kept, lost].map(({ mac }) => macToNumber(mac));
    const fdb = new Fdb(CONFIG, 0, [{ port: "p1", static: false, macs, vlans: [kept.vlan, lost.vlan] }]);
    fdb.setForwarding(state([single("p1")]));
    assert.deepEqual(changes(fdb), [removal(lost)]);
    assert.deepEqual(fdb.entries(), [kept]);
  });

  it("keeps an address while any system claims it", () => {
    const fdb = holding(at("server"));
    fdb.hear(B, { ...at("server"), moves: 0 });
    fdb.hear(C, { ...at("server"), moves: 0 });
    fdb.handle({ kind: "hits", addresses: [] }, 1e9);
    fdb.hear(B, removal(at("server")));
    assert.deepEqual(changes(fdb), []);
    fdb.hear(C, removal(at("server")));
    assert.deepEqual(changes(fdb), [removal(at("server"))]);
  });

  it("keeps a lost system's addresses on a working LAG until they age", () => {
    const fdb = holding();
    fdb.hear(B, { ...at("server", 1), moves: 0 });
    fdb.hear(B, { ...at(peerPortName(B), 2), moves: 0 });
    fdb.inherit(B, 5000);
    fdb.handle({ kind: "hits", addresses: [] }, 104_000);
    assert.deepEqual(fdb.entries(), [at("server", 1)]);
    fdb.handle({ kind: "hits", addresses: [] }, 105_000);
    assert.deepEqual(fdb.entries(), []);
  });

  it("flushes a large table in slices, and spares what a returning system claims meanwhile", () => {
    const fdb = new Fdb({ ...CONFIG, limit: 10_000 }, 0);
    const claims = Array.from({ length: 10_000 }, (_, station) => ({
      ...at(peerPortName(B), station),
      moves: 0,
    }));
    for (const claim of claims) fdb.hear(B, claim);
    fdb.flush(0);
    fdb.inherit(B, 0);
    fdb.hear(B, claims[9999]);
    const slices = [changes(fdb).length];
    for (let now = fdb.deadline(); now < 1000; now = fdb.deadline()) {
      fdb.handle({ kind: "tick" }, now);
      slices.push(changes(fdb, now).length);
    }
    assert.deepEqual(slices, [2048, 2048, 2048, 2048, 1807]);
    assert.deepEqual(fdb.entries(), [at(peerPortName(B), 9999)]);
  });

  it("writes the data plane exactly what it holds, through any run of changes", () => {
    const step = fc.tuple(fc.integer({ min: 0, max: 5 }), fc.nat(60), fc.constantFrom("p1", "p2", "server"));
    const property = fc.property(fc.array(step, { maxLength: 400, size: "max" }), (steps) => {
      const fdb = holding();
      fdb.announceFromNow();
      const written = new Map<string, FdbChange>();
      const write = (): void => {
        for (const change of changes(fdb)) {
          if (change.port === null) assert.ok(written.delete(addressKey(change)));
          else written.set(addressKey(change), change);
        }
      };
      for (const [action, station, port] of steps) {
        const entry = at(port, station);
        if (action === 0) see(fdb, entry);
        else if (action === 1) fdb.hear(B, { ...entry, moves: station % 3 });
        else if (action === 2) fdb.hear(B, removal(entry));
        else if (action === 3) fdb.takeAnnouncements(station);
        else if (station < 10) fdb.handle({ kind: "clear-fdb", port }, 0);
        else write();
      }
      write();
      assert.deepEqual(written, new Map(fdb.entries().map((entry) => [addressKey(entry), entry])));
      assert.equal(fdb.size, written.size);
    });
    fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it("agrees with other systems on an address, however sightings and announcements interleave", () => {
    const macs = [A, B, C];
    const step = fc.tuple(fc.nat(2), fc.constantFrom("p1", "server", "clear", 0, 1, 2));
    const property = fc.property(fc.array(step, { maxLength: 30, size: "max" }), (steps) => {
      const systems = macs.map((mac) => {
        const fdb = new Fdb(CONFIG, 0);
        fdb.setForwarding(state([single("p1"), lag([{ member: "eth0" }])], mac));
        fdb.announceFromNow();
        return {
          mac,
          fdb,
          said: [] as ReturnType<Fdb["takeAnnouncements"]>,
          heard: new Map<string, number>(),
        };
      });
      type Member = (typeof systems)[number];
      const deliver = (from: Member, to: Member): void => {
        from.said.push(...from.fdb.takeAnnouncements(9));
        for (const said of from === to ? [] : from.said.slice(to.heard.get(from.mac) ?? 0)) {
          to.fdb.hear(from.mac, said.port === "p1" ? { ...said, port: peerPortName(from.mac) } : said);
        }
        to.heard.set(from.mac, from.said.length);
      };
      for (const [index, action] of steps) {
        const system = systems[index];
        if (typeof action === "number") deliver(systems[action], system);
        else if (action === "clear") system.fdb.handle({ kind: "clear-fdb" }, 0);
        else see(system.fdb, at(action));
      }
      for (let round = 0; round < 4; round++)
        for (const from of systems) for (const to of systems) deliver(from, to);
      const places = systems.map(({ mac, fdb }) => fdb.entries()[0]?.port.replace(/^p1$/, peerPortName(mac)));
      assert.equal(new Set(places).size, 1, places.join());
    });
    fc.assert(property, { seed: 2, numRuns: 500 });
  });
});

describe("a static address that several systems have", () => {
  it("is reached, from a system without it, at one that does not give way", () => {
    const gateway = { ...at("lan"), static: true };
    const routers = new Map([A, B].map((system) => [system, new Fdb(CONFIG, 0)]));
    const onlooker = new Fdb(CONFIG, 0);
    const portAt = (...givingWay: string[]) => {
      for (const [system, fdb] of routers) {
        fdb.giveWay(givingWay.includes(system) ? [gateway] : []);
        assert.deepEqual(fdb.entries(), [gateway]);
        for (const each of fdb.takeAnnouncements(10))
          onlooker.hear(system, { ...each, port: peerPortName(system) });
      }
      return onlooker.entries().map(({ port }) => port);
    };
    for (const fdb of routers.values()) {
      fdb.announceFromNow();
      fdb.configure(CONFIG, [gateway]);
    }
    const ports = [portAt(), portAt(A), portAt(A, B), portAt(B)];
    assert.deepEqual(
      ports,
      [A, B, A, A].map((system) => [peerPortName(system)]),
    );
  });
});
