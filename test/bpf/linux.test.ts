/** The addon and the daemon's sockets against the real kernel, in this process's own network namespace. */
import assert from "node:assert/strict";
import type { ForwardingState, LagPort } from "../../control/base/model/forwarding.js";
import {
  decodeEthernet,
  encodeEthernet,
  type EthernetFrame,
  EtherType,
} from "../../control/base/wire/ethernet.js";
import { encodePeerHeader, type PeerKind, peerKindOf } from "../../control/base/wire/peer-link.js";
import { peerLinkFilter } from "../../control/daemon/frame-filters.js";
import { Prober } from "../../control/daemon/prober.js";
import { BPF_F_MMAPABLE, BpfMap, MapType, possibleCpus } from "../../control/kernel/linux/bpf-map.js";
import { u32 } from "../../control/kernel/linux/bytes.js";
import { CarrierWatcher } from "../../control/kernel/linux/carrier.js";
import {
  createVeth,
  deleteLink,
  getLink,
  type Link,
  listLinks,
  setLink,
} from "../../control/kernel/linux/links.js";
import type { Closable } from "../../control/kernel/linux/native.js";
import {
  ETH_P_ALL,
  PacketSocket,
  type PacketSocketOptions,
} from "../../control/kernel/linux/packet-socket.js";
import { PortSocket } from "../../control/kernel/linux/port-socket.js";
import { MSLACP_GROUP } from "../../control/protocols/mslacp/packets.js";
import { eventually, waitFor } from "../../control/tools/lab/wait.js";

const [US, B, C] = ["02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:03"];
const header = (kind: PeerKind): Buffer =>
  encodePeerHeader({ kind, hops: 0, origin: 0, target: 0, vlan: 0, mask: 0 });

function frame(etherType: number, more: Partial<EthernetFrame> = {}): Buffer {
  return encodeEthernet({
    destination: B,
    source: US,
    vlan: null,
    etherType,
    payload: Buffer.alloc(0),
    ...more,
  });
}

describe("the Linux bindings", function () {
  this.timeout(120_000);
  const open: Closable[] = [];
  const keep = <T extends Closable>(thing: T): T => (open.push(thing), thing);
  const socket = (name: string, options?: Partial<PacketSocketOptions>): PacketSocket =>
    keep(new PacketSocket({ interface: name, ...options }));
  const index = (name: string): number => getLink(name)?.ifindex ?? 0;

  before(() => assert.equal(getLink("lo")?.up, false, "these tests make interfaces: use make test-bpf"));

  beforeEach(() => {
    for (const pair of ["0", "1"]) createVeth({ name: `near${pair}` }, { name: `far${pair}` });
    for (const name of ["near0", "far0", "near1", "far1"])
      setLink(index(name), { addressGeneration: "none", up: true });
  });

  afterEach(() => {
    for (const thing of open.splice(0)) thing.close();
    for (const name of ["near0", "near1"]) deleteLink(index(name));
  });

  it("refuses a buffer of the wrong size, and empties a mapping that is closed", () => {
    const shape = { type: MapType.array, keySize: 4, valueSize: 4, maxEntries: 2, flags: BPF_F_MMAPABLE };
    const map = keep(BpfMap.create("test", shape));
    assert.throws(() => map.update(u32(0), Buffer.alloc(3)), /has 4 octets, not 3/);
    assert.throws(() => map.update(u32(2), u32(0)), { code: "E2BIG" });
    const words = new Uint32Array(map.mmap());
    words[2] = 7;
    assert.deepEqual(map.lookup(u32(1)), u32(7));
    map.close();
    assert.equal(words.length, 0);
    const perCpu = keep(BpfMap.create("test", { ...shape, type: MapType.perCpuArray, flags: 0 }));
    assert.deepEqual(perCpu.lookupPerCpu(u32(0)), Array(possibleCpus()).fill(u32(0)));
  });

  it("passes on the kernel's own words", () => {
    assert.throws(() => setLink(index("near0"), { mtu: 1 }), { code: "EINVAL", message: /mtu less than/ });
  });

  it("receives frames with their tags, not its own, also after the link has been down", async () => {
    const received: Buffer[] = [];
    const [near, far] = [socket("near0"), socket("far0")];
    near.listen((frames) => received.push(...frames));
    socket("near0").send(frame(EtherType.lldp));
    setLink(near.ifindex, { up: false });
    assert.deepEqual([near.send(frame(EtherType.slow)), near.lastError], [false, "ENETDOWN"]);
    setLink(near.ifindex, { up: true });
    const tagged = frame(EtherType.slow, { vlan: 10 });
    await waitFor("a frame", () => far.send(tagged) && received.length > 0);
    assert.deepEqual(received[0], tagged);
  });

  it("filters control frames from data", async () => {
    const frames = {
      data: frame(EtherType.ipv4),
      experimental: frame(EtherType.mslacp),
      mslacp: frame(EtherType.mslacp, { destination: MSLACP_GROUP, vlan: 5 }),
      carried: frame(EtherType.peerLink, { payload: header("unicast") }),
      hostSync: frame(EtherType.peerLink, { payload: header("host-sync") }),
      slow: frame(EtherType.slow),
    };
    const taken: Buffer[][] = [[], []];
    keep(
      new PortSocket([ETH_P_ALL], (arrivals) => taken[0].push(...arrivals.map(({ frame }) => frame)), 8),
    ).add(index("near0"));
    socket("near0", { filter: peerLinkFilter() }).listen((batch) => taken[1].push(...batch));
    socket("far1").sendBatch(Object.values(frames));
    socket("far0").sendBatch(Object.values(frames));
    const { experimental, mslacp, hostSync, slow } = frames;
    await eventually("the frames", () =>
      assert.deepEqual(taken, [
        [mslacp, slow],
        [experimental, mslacp, hostSync, slow],
      ]),
    );
  });

  it("takes no tagged frame for an untagged one on a socket for one EtherType, which is not told of tags", async () => {
    const taken: Buffer[] = [];
    keep(
      new PortSocket([EtherType.slow], (arrivals) => taken.push(...arrivals.map(({ frame }) => frame)), 8),
    ).add(index("near0"));
    const slow = (vlan, mark) =>
      frame(EtherType.slow, { destination: "01:80:c2:00:00:02", vlan, payload: Buffer.alloc(60, mark) });
    socket("far0").sendBatch([slow(10, 1), frame(EtherType.lldp), slow(0, 2), slow(null, 3)]);
    await eventually("the frames", () => assert.deepEqual(taken, [slow(null, 2), slow(null, 3)]));
  });

  it("rations each port of the shared socket, so that a flood leaves room for the others", async () => {
    const arrivals = [];
    const ports = keep(
      new PortSocket([EtherType.slow, EtherType.lldp], (batch) => arrivals.push(...batch), 64),
    );
    const [flooded, quiet] = [index("near0"), index("near1")];
    for (const ifindex of [flooded, quiet]) ports.add(ifindex);
    const [flooder, neighbour] = [socket("far0"), socket("far1")];
    const flood = Array(500).fill(frame(EtherType.slow, { payload: Buffer.alloc(1400) }));
    // Far more than the socket holds, and nothing reads it meanwhile.
    let sent = 0;
    for (let round = 0; round < 100; round++) sent += flooder.sendBatch(flood);
    neighbour.send(frame(EtherType.lldp));
    await eventually("every frame to be taken or counted", () =>
      assert.equal(arrivals.length + ports.discards(flooded), sent + 1),
    );
    assert.ok(ports.discards(flooded) > 0);
    assert.deepEqual(
      arrivals.filter(({ ifindex }) => ifindex !== flooded),
      [{ ifindex: quiet, frame: frame(EtherType.lldp) }],
    );

    assert.ok(ports.send(quiet, frame(EtherType.slow)));
    assert.deepEqual(await waitFor("the answer", () => neighbour.receive(1)[0]), frame(EtherType.slow));
  });

  it("reports each change of carrier once, even one that is undone at once", async () => {
    const reports: string[] = [];
    const watcher = keep(new CarrierWatcher(({ name, carrier }) => reports.push(`${name} had ${carrier}`)));
    for (const changes of [[false], [true], [false, true]]) {
      const before = reports.length;
      for (const name of ["near0", "near1"]) watcher.watch(getLink(name)!);
      for (const up of changes) setLink(index("far1"), { up });
      await waitFor("a report", () => reports.length > before);
    }
    assert.deepEqual(reports, ["near1 had true", "near1 had false", "near1 had true"]);
  });

  describe("under the liveness prober", () => {
    const SETTINGS = { interval: 0.01, misses: 100 };
    let verdicts: string[];
    let prober: Prober;

    beforeEach(() => {
      verdicts = [];
      prober = keep(
        new Prober((event) => event.kind === "liveness" && verdicts.push(`${event.system} ${event.alive}`)),
      );
      prober.sync(["near0", "near1"], new Map<string, Link>(listLinks().map((link) => [link.name, link])));
    });

    /** Plays the data planes of the systems in `answering`. Returns the probes that it sees. */
    function echo(name: string, answering: string[]): EthernetFrame[] {
      const probes: EthernetFrame[] = [];
      const far = socket(name);
      far.listen((frames) => {
        for (const probe of frames
          .map(decodeEthernet)
          .flatMap((decoded) => (decoded.ok ? [decoded.value] : []))) {
          probes.push(probe);
          const answer = { source: probe.destination, destination: probe.source, payload: header("echo") };
          if (answering.includes(probe.destination)) far.send(encodeEthernet({ ...probe, ...answer }));
        }
      });
      return probes;
    }

    function stateWith(members: string[]): ForwardingState {
      const localLinks = { choices: members.map((member) => ({ member })), picks: new Uint8Array() };
      const ports = [{ kind: "lag", name: "trunk", localLinks } as unknown as LagPort];
      return {
        system: US,
        ports,
        portal: { style: "active-active", carryNetwork: true, syncVlan: 99, peers: [] },
      };
    }

    const said = (...expected: string[]): Promise<void> =>
      eventually("the verdicts", () => assert.deepEqual(verdicts.slice(0, expected.length), expected));

    it("tells a silent system from its neighbour, after that many probes, until it answers again", async () => {
      const answering = [C];
      const probes = echo("far0", answering);
      prober.update(
        SETTINGS,
        [B, C].map((system) => ({ link: "near0", system })),
        stateWith([]),
      );
      await said(`${C} true`, `${B} false`);
      answering.push(B);
      await waitFor("the recovery", () => verdicts.at(-1) === `${B} true`);
      assert.ok(probes.filter(({ destination }) => destination === B).length >= SETTINGS.misses);
      assert.deepEqual([probes[0]?.source, probes[0]?.vlan, peerKindOf(probes[0])], [US, 99, "probe"]);
    });

    it("rests without traffic, keeps its pace with it, and finds a silent system either way", async () => {
      const traffic = new Uint8Array(1);
      const marks = { trafficMark: () => traffic, heardMark: () => new Uint8Array(1) };
      const post = (event) => event.kind === "liveness" && verdicts.push(`${event.system} ${event.alive}`);
      const resting = keep(new Prober(post, marks));
      resting.sync(["near0"], new Map<string, Link>(listLinks().map((link) => [link.name, link])));
      const answering = [B];
      const probes = echo("far0", answering);
      resting.update({ interval: 0.005, misses: 100 }, [{ link: "near0", system: B }], stateWith([]));
      await said(`${B} true`);
      const meanGap = async () => {
        const [start, before] = [performance.now(), probes.length];
        await waitFor("probes", () => probes.length >= before + 20);
        return (performance.now() - start) / (probes.length - before);
      };
      await waitFor("the slow pace", async () => (await meanGap()) > 15);
      const sender = setInterval(() => (traffic[0] = 1), 1);
      keep({ close: () => clearInterval(sender) });
      await waitFor("the full pace", async () => (await meanGap()) < 10);
      clearInterval(sender);
      answering.pop();
      await said(`${B} true`, `${B} false`);
    });

    it("needs an echo on one distributing member of a LAG, and keeps counting through changes", async () => {
      const targets = [{ link: "trunk", system: B }];
      echo("far1", [B]);
      prober.update(SETTINGS, targets, stateWith(["near0", "near1"]));
      await said(`${B} true`);
      let round = 0;
      await waitFor("a verdict", () => {
        prober.update(SETTINGS, targets, stateWith(round++ % 2 === 0 ? ["near0"] : []));
        return verdicts[1] === `${B} false`;
      });
    });
  });
});
