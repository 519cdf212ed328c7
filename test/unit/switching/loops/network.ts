/** The loop protection of several systems, with unmanaged switches between their ports, on a virtual clock. */
import assert from "node:assert/strict";
import { peerPortName } from "../../../../control/base/model/forwarding.js";
import { carriedVlans, endsHere, hasVlan, isBlocked } from "../../../../control/base/model/guards.js";
import { decodeEthernet } from "../../../../control/base/wire/ethernet.js";
import { readMac } from "../../../../control/base/wire/mac.js";
import { configSchema } from "../../../../control/config/schema.js";
import { Fdb } from "../../../../control/switching/fdb.js";
import { savedLoopsSchema } from "../../../../control/switching/loops/loops.js";
import { Outbox } from "../../../../control/system/outbox.js";
import { Protection } from "../../../../control/system/protection.js";
import { Random } from "../../../../control/tools/sim/random.js";

const LATENCY = 1;
const MOST_HOPS = 6;

/** A LAG's one member has the LAG's name. */
export class Box {
  protection;
  state;
  readonly notices = [];
  readonly sent = [];
  reports = new Map();
  private readonly outbox = new Outbox();
  private board;

  constructor(
    private readonly network,
    readonly mac,
    readonly portal,
    settings,
  ) {
    this.config = configSchema.parse(settings);
    this.boot();
  }

  get peers() {
    return this.portal.boxes.filter((box) => box !== this);
  }

  boot(saved?) {
    const { config, mac, network } = this;
    this.fdb = new Fdb(config.fdb, network.now);
    const identity = { config, system: mac, random: network.random.next };
    this.protection = new Protection(identity, this.outbox, this.fdb, network.now, saved);
    this.board = { documents: () => this.reports, publish: (_, report) => this.share(report) };
  }

  /** The others' reports take a moment to come again. */
  restart() {
    const saved = savedLoopsSchema.parse(JSON.parse(JSON.stringify(this.protection.snapshot())));
    this.reports = new Map();
    this.boot(saved);
    this.step();
    for (const peer of this.peers) peer.share(peer.report);
  }

  reload(settings) {
    this.config = configSchema.parse(settings);
    this.step();
  }

  step(...taps) {
    const { now } = this.network;
    this.protection.hear(taps, now);
    if (this.protection.update(this.config, this.mac, this.board, now) || !this.state) this.derive();
    for (const { interface: name, frame } of this.protection.flush(this.state, now)) {
      const { vlan, payload } = decodeEthernet(frame).value;
      this.sent.push({ at: now, port: name, tag: vlan ?? 0, payload });
      this.network.carry(this, name, vlan ?? 0, payload, 0);
    }
    this.notices.push(...this.outbox.take(now).map(({ subject, message }) => `${subject}: ${message}`));
  }

  derive() {
    const { guarding } = this.protection;
    const ports = Object.entries({ ...this.config.ports, ...this.config.lags }).map(([name, keys]) => ({
      name,
      vlans: { tagged: keys.vlans, native: keys["native-vlan"] },
      guard: guarding.ports.get(name),
      ...(keys.members
        ? { kind: "lag", id: keys.id ?? null, localLinks: { choices: [{ member: name }] } }
        : { kind: "single", open: true }),
    }));
    const portal = { carryNetwork: this.portal.carry, peers: this.peers.map(({ mac }) => ({ system: mac })) };
    this.state = { system: this.mac, ports, portal, loopProtection: guarding.loopProtection };
  }

  port(name) {
    return this.state.ports.find((port) => port.name === name);
  }

  /** What the data plane does with a probe. */
  receive(name, tag, payload, hops = 0) {
    const port = this.port(name);
    const vlan = tag || (carriedVlans(port).native ?? 0);
    if (this.taps(name, tag, vlan, payload) || !hasVlan(carriedVlans(port), vlan)) return;
    this.flood(port, vlan, payload, hops);
    for (const peer of this.portal.carry ? this.peers : [])
      if (!peer.taps(peerPortName(this.mac), vlan, vlan, payload))
        peer.flood(port, vlan, payload, hops, true);
  }

  /** Returns whether the probe ends here. */
  private taps(port, tag, vlan, payload) {
    if (this.state.loopProtection) this.step({ kind: "probe", port, tag, payload });
    return endsHere(this.state, readMac(payload, 4), payload.readUInt16BE(2), vlan);
  }

  private flood(from, vlan, payload, hops, fromPeer = false) {
    for (const port of this.state.ports) {
      const vlans = carriedVlans(port);
      const served = port.id ? !fromPeer && port.id !== from.id : fromPeer || port.name !== from.name;
      if (served && hasVlan(vlans, vlan))
        this.network.carry(this, port.name, vlan === vlans.native ? 0 : vlan, payload, hops + 1);
    }
  }

  private share(report) {
    this.report = report;
    this.network.later(this.network.channelDelay, () => {
      for (const peer of this.peers) {
        peer.reports = new Map([...peer.reports, [this.mac, report]]);
        peer.step();
      }
    });
  }
}

export class Network {
  now = 1000;
  /** The share of probes that are lost. */
  loss = 0;
  channelDelay = 2;
  readonly boxes = [];
  /** Each joins ends such as "a.e0". Frames from those in `deaf` arrive, but none arrive at them. */
  segments = [];
  readonly random;
  private readonly queue = [];

  constructor(seed = 1) {
    this.random = new Random(seed);
  }

  /** Systems are called a, b and so on, and each has a higher MAC than the one before. */
  addPortal(configs, carry = true) {
    const portal = { carry, boxes: [] };
    for (const config of configs) {
      const box = new Box(this, `02:00:00:00:00:0${this.boxes.length + 1}`, portal, config);
      box.name = "abcdefgh"[this.boxes.length];
      this.boxes.push(box);
      portal.boxes.push(box);
    }
    for (const box of portal.boxes) box.step();
    this.run(1000);
    return portal.boxes;
  }

  join(ends, deaf = []) {
    const segment = { ends, deaf };
    this.segments.push(segment);
    return () => (this.segments = this.segments.filter((each) => each !== segment));
  }

  find(end) {
    const [name, port] = end.split(".");
    return [this.boxes.find((box) => box.name === name), port];
  }

  get blocked() {
    return this.boxes.flatMap((box) =>
      box.state.ports.filter(isBlocked).map(({ name }) => `${box.name}.${name}`),
    );
  }

  carry(from, name, tag, payload, hops) {
    const start = `${from.name}.${name}`;
    const { id } = from.port(name);
    for (const { ends, deaf } of this.segments.filter((segment) => segment.ends.includes(start))) {
      for (const end of ends.filter((each) => each !== start || ends.length === 1)) {
        const [box, port] = this.find(end);
        // The far end of a multi-chassis LAG is a LAG too.
        if (deaf.includes(end) || hops > MOST_HOPS || (id && box !== from && box.port(port).id === id))
          continue;
        if (this.random.next() >= this.loss) this.later(LATENCY, () => box.receive(port, tag, payload, hops));
      }
    }
  }

  later(delay, action) {
    const at = this.now + delay;
    this.queue.splice(this.queue.findLastIndex((other) => other.at <= at) + 1, 0, { at, action });
  }

  run(milliseconds, check = () => {}) {
    const end = this.now + milliseconds;
    for (let steps = 0; ; steps++) {
      assert.ok(steps < 2000 + 20 * milliseconds, "the systems never rest");
      const deadlines = this.boxes.map((box) => box.protection.deadline());
      const next = Math.min(this.queue[0]?.at ?? Infinity, ...deadlines);
      if (next > end) break;
      this.now = Math.max(this.now, next);
      if (this.queue[0]?.at <= this.now) this.queue.shift().action();
      else this.boxes[deadlines.indexOf(next)].step();
      check();
    }
    this.now = end;
  }

  /** Runs, and fails if other ports than these are ever blocked. */
  holds(blocked, milliseconds) {
    const check = () => assert.deepEqual(this.blocked, blocked, `at ${this.now}`);
    check();
    this.run(milliseconds, check);
  }
}
