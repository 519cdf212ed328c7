/** Systems joined by cables, on a virtual clock. */
import assert from "node:assert/strict";
import type { Effect, Event, LinkStatus, Notice } from "../../../control/base/model/events.js";
import { batchOf } from "../../../control/base/model/fdb.js";
import type { LagPort } from "../../../control/base/model/forwarding.js";
import { EtherType } from "../../../control/base/wire/ethernet.js";
import { configFrom } from "../../../control/config/load.js";
import type { Config } from "../../../control/config/schema.js";
import type { Lacpdu } from "../../../control/protocols/lacp/pdu.js";
import { decodeSlowPdu } from "../../../control/protocols/lacp/slow-protocols.js";
import { System } from "../../../control/system/system.js";
import type { MemberView } from "../../../control/system/views.js";

const LATENCY = 1;

export interface Sent {
  at: number;
  interface: string;
  frame: Buffer;
}

export class Box {
  system: System;
  config: Config;
  running = true;
  readonly links = new Map<string, LinkStatus>();
  readonly sent: Sent[] = [];
  readonly notices: Notice[] = [];

  constructor(
    private readonly rig: Rig,
    readonly mac: string,
    config: object,
  ) {
    this.config = configFrom(config);
    this.system = this.boot();
    this.step();
  }

  step(...events: Event[]): void {
    if (this.running) this.carryOut(this.system.step(events, this.rig.now));
  }

  setLink(name: string, change: Partial<LinkStatus>): void {
    const fresh = { up: true, mac: this.mac, mtu: 1500, speed: 10_000, fullDuplex: true };
    const status = { ...fresh, ...this.links.get(name), ...change };
    this.links.set(name, status);
    this.step({ kind: "link", interface: name, status });
  }

  reload(config: object): void {
    this.config = configFrom(config);
    this.carryOut(this.system.reconfigure(this.config, this.rig.now));
  }

  /** Starts again from the snapshot, as the daemon does. `first` tells of what happened meanwhile. */
  restart(...first: Event[]): void {
    const snapshot: unknown = JSON.parse(JSON.stringify(this.system.snapshot()));
    this.system = this.boot({ snapshot, fdb: this.system.showFdb().map(batchOf) });
    this.running = true;
    this.step(
      ...first,
      ...[...this.links].map(([name, status]): Event => ({ kind: "link", interface: name, status })),
    );
  }

  member(name: string): MemberView {
    const [view] = Object.values(this.system.showLags(this.rig.now)).flatMap(
      (lag) => lag.members[name] ?? [],
    );
    assert.ok(view, `no member ${name}`);
    return view;
  }

  /** For each member, the code of its reason, or "ok". */
  codes(...names: string[]): string[] {
    return names.map((name) => this.member(name)["reason-code"] ?? "ok");
  }

  lag(name = "bond"): LagPort {
    const port = this.system.forwarding.ports.find((candidate) => candidate.name === name);
    assert.ok(port?.kind === "lag");
    return port;
  }

  lacpdus(name: string, since = 0): { at: number; pdu: Lacpdu }[] {
    return this.sent.flatMap(({ at, interface: sentOn, frame }) => {
      if (sentOn !== name || at < since || frame.readUInt16BE(12) !== EtherType.slow) return [];
      const decoded = decodeSlowPdu(frame.subarray(14));
      return decoded.ok && decoded.value.kind === "lacp" ? [{ at, pdu: decoded.value.pdu }] : [];
    });
  }

  sendsOn(name: string): boolean {
    return this.lagPorts().some(({ localLinks }) =>
      localLinks.choices.some((egress) => "member" in egress && egress.member === name),
    );
  }

  collectsOn(name: string): boolean {
    return this.lagPorts().some(({ members }) => members.some((one) => one.name === name && one.collecting));
  }

  private lagPorts(): LagPort[] {
    return this.system.forwarding.ports.filter((port) => port.kind === "lag");
  }

  private boot(restored?: ConstructorParameters<typeof System>[0]["restored"]): System {
    const { config, mac, rig } = this;
    return new System({ config, mac, hostname: mac, random: () => rig.random(), now: rig.now, restored });
  }

  private carryOut(effects: Effect[]): void {
    for (const effect of effects) {
      if (effect.kind === "notice") this.notices.push(effect);
      if (effect.kind !== "send") continue;
      this.sent.push({ at: this.rig.now, interface: effect.interface, frame: effect.frame });
      this.rig.carry(this, effect.interface, effect.frame);
    }
  }
}

export type End = [box: Box, name: string];

export class Cable {
  /** Frames are lost, though the carrier stays. */
  mute = false;

  constructor(readonly ends: [End, End]) {}

  get up(): boolean {
    return this.ends.every(([box, name]) => box.links.get(name)?.up);
  }

  set(up: boolean): void {
    for (const [box, name] of this.ends) box.setLink(name, { up });
  }
}

export class Rig {
  now = 1000;
  readonly boxes: Box[] = [];
  readonly cables: Cable[] = [];
  /** Runs after every step that the clock causes. */
  check: () => void = () => undefined;
  private readonly flying: { at: number; to: End; frame: Buffer }[] = [];
  private seed = 1;

  random(): number {
    this.seed = (this.seed * 48271) % 0x7fffffff;
    return this.seed / 0x7fffffff;
  }

  /** Each system has a higher MAC than the one before. */
  add(config: object): Box {
    const box = new Box(this, `02:00:00:00:00:0${this.boxes.length + 1}`, config);
    this.boxes.push(box);
    return box;
  }

  connect(a: End, b: End, status: Partial<LinkStatus> = {}): Cable {
    const cable = new Cable([a, b]);
    this.cables.push(cable);
    for (const [box, name] of cable.ends) box.setLink(name, { up: true, ...status });
    return cable;
  }

  carry(from: Box, name: string, frame: Buffer): void {
    for (const { ends, mute } of this.cables) {
      const isSender = ([box, end]: End): boolean => box === from && end === name;
      if (mute || !ends.some(isSender)) continue;
      this.flying.push({ at: this.now + LATENCY, to: isSender(ends[0]) ? ends[1] : ends[0], frame });
    }
  }

  run(milliseconds: number): void {
    const end = this.now + milliseconds;
    for (let steps = 0; ; steps++) {
      assert.ok(steps < 1000 + 10 * milliseconds, "the systems never rest");
      const running = this.boxes.filter((box) => box.running);
      const next = Math.min(this.flying[0]?.at ?? Infinity, ...running.map((box) => box.system.deadline()));
      if (next > end) break;
      this.now = Math.max(this.now, next);
      const arrival = (this.flying[0]?.at ?? Infinity) <= this.now ? this.flying.shift() : undefined;
      if (arrival === undefined)
        running.find((box) => box.system.deadline() <= this.now)?.step({ kind: "tick" });
      else arrival.to[0].step({ kind: "frame", interface: arrival.to[1], frame: arrival.frame });
      this.check();
    }
    this.now = end;
  }

  /** Fails if a system sends on a working cable whose far end would drop the frames. */
  assertNothingLost(): void {
    for (const { ends } of this.cables.filter((cable) => cable.up)) {
      for (const [[from, out], [to, into]] of [ends, [ends[1], ends[0]]] as const) {
        assert.ok(
          !from.sendsOn(out) || to.collectsOn(into),
          `${from.mac} ${out} sends in vain at ${this.now}`,
        );
      }
    }
  }
}

export function bond(members: string[], settings: object = {}): object {
  return { lags: { bond: { members, ...settings } } };
}

/** Two stand-alone systems with a LAG of `e0`, `e1` and so on between them. */
export function backToBack(
  left: object = {},
  right: object = {},
  count = 2,
): { rig: Rig; a: Box; b: Box; names: string[]; cables: Cable[] } {
  const rig = new Rig();
  const names = Array.from({ length: count }, (_, index) => `e${index}`);
  const [a, b] = [rig.add(bond(names, left)), rig.add(bond(names, right))];
  return { rig, a, b, names, cables: names.map((name) => rig.connect([a, name], [b, name])) };
}

export type Protocol = "drcp" | "mslacp";
export const PORTAL_MAC = "02:00:00:00:00:aa";

export function portalConfig(
  protocol: Protocol,
  number: number,
  lag: object = {},
  rest: object = {},
): object {
  const own = protocol === "drcp" ? { number } : { key: "a shared secret", priority: 200 - number };
  return {
    portal: { protocol, "peer-links": ["peer"], mac: PORTAL_MAC, ...own },
    ...bond(["e0"], { id: 1, ...lag }),
    ...rest,
  };
}

/** Systems `a` and `b` in a portal, each with `e0` cabled to the server, after they have had time to settle. */
export function portal(
  protocol: Protocol,
  lag: object = {},
  serverLag: object = {},
): { rig: Rig; a: Box; b: Box; server: Box; cables: Cable[] } {
  const rig = new Rig();
  const a = rig.add(portalConfig(protocol, 1, lag));
  const b = rig.add(portalConfig(protocol, 2, lag));
  const server = rig.add(bond(["e0", "e1"], serverLag));
  rig.connect([a, "peer"], [b, "peer"], { mtu: 9000 });
  const cables = [rig.connect([a, "e0"], [server, "e0"]), rig.connect([b, "e0"], [server, "e1"])];
  rig.run(20_000);
  return { rig, a, b, server, cables };
}
