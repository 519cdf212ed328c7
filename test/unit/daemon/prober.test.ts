import assert from "node:assert/strict";
import { Prober } from "../../../control/daemon/prober.js";
import type { Event } from "../../../control/model/events.js";
import type { ForwardingState, LagPort } from "../../../control/model/forwarding.js";
import { decodeEthernet, encodeEthernet, type EthernetFrame } from "../../../control/wire/ethernet.js";
import { decodePeerHeader } from "../../../control/wire/peer-link.js";

const [US, B, C] = ["02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:03"];
const MISSES = 3;

/** An interface with systems behind it that echo at once. */
class Wire {
  readonly sent: EthernetFrame[] = [];
  private echoes: Buffer[] = [];

  constructor(public answering: string[]) {}

  sendBatch(frames: readonly Buffer[]): number {
    for (const decoded of frames.map(decodeEthernet)) {
      assert.ok(decoded.ok);
      const { source, destination } = decoded.value;
      this.sent.push(decoded.value);
      if (this.answering.includes(destination))
        this.echoes.push(encodeEthernet({ ...decoded.value, source: destination, destination: source }));
    }
    return frames.length;
  }

  receive(): Buffer[] {
    return this.echoes.splice(0);
  }
}

function stateWith(members: string[], syncVlan: number | null = null): ForwardingState {
  const localLinks = { choices: members.map((member) => ({ member })), picks: new Uint8Array() };
  return {
    system: US,
    ports: [{ kind: "lag", name: "trunk", localLinks } as unknown as LagPort],
    portal: { style: "active-active", carryNetwork: true, syncVlan, peers: [] },
  };
}

describe("the liveness prober", () => {
  let wires: Record<"a" | "b", Wire>;
  let prober: Prober;
  let events: Event[];

  beforeEach(() => {
    wires = { a: new Wire([B, C]), b: new Wire([B, C]) };
    events = [];
    prober = new Prober(
      (name) => wires[name as "a"],
      (event) => events.push(event),
    );
  });

  function rounds(count: number): string[] {
    for (let round = 0; round < count; round++) prober.round(MISSES);
    return events
      .splice(0)
      .map((event) => (event.kind === "liveness" ? `${event.system} ${event.alive}` : ""));
  }

  it("sends probes from system to system on the sync VLAN", () => {
    prober.update([{ link: "a", system: B }], stateWith([], 99));
    rounds(1);
    const [{ source, destination, vlan, payload }] = wires.a.sent as [EthernetFrame];
    const header = decodePeerHeader(payload);
    assert.deepEqual([source, destination, vlan, header.ok && header.value.kind], [US, B, 99, "probe"]);
  });

  it("declares one system dead after that many unanswered probes, once, and alive at its next echo", () => {
    prober.update(
      [B, C].map((system) => ({ link: "a", system })),
      stateWith([]),
    );
    assert.deepEqual(rounds(10), [`${B} true`, `${C} true`]);
    wires.a.answering = [C];
    assert.deepEqual(rounds(MISSES), []);
    assert.deepEqual(rounds(1), [`${B} false`]);
    assert.deepEqual(rounds(50), []);
    wires.a.answering = [B, C];
    assert.deepEqual(rounds(2), [`${B} true`]);
  });

  it("needs an echo on only one distributing member of a LAG", () => {
    const targets = [{ link: "trunk", system: B }];
    wires.a.answering = [];
    prober.update(targets, stateWith(["a", "b"]));
    assert.deepEqual(rounds(10), [`${B} true`]);
    prober.update(targets, stateWith(["a"]));
    assert.deepEqual(rounds(MISSES + 1), [`${B} false`]);
  });

  it("keeps counting through changes of the forwarding state", () => {
    const verdicts = Array.from({ length: MISSES + 1 }, () => {
      prober.update([{ link: "trunk", system: B }], stateWith([]));
      return rounds(1);
    });
    assert.deepEqual(verdicts.flat(), [`${B} false`]);
  });
});
