/** The figures by which the 2009 framework compares its two options. */
import assert from "node:assert/strict";
import { dcbxSection } from "../../../../../control/protocols/lldp/dcbx/config.js";
import { Handshake } from "../../../../../control/protocols/lldp/dcbx/handshake.js";
import { negotiate, type Negotiation } from "../../../../../control/protocols/lldp/dcbx/negotiate.js";
import { encodeDcbx } from "../../../../../control/protocols/lldp/dcbx/tlvs.js";
import { decodeLldpdu } from "../../../../../control/protocols/lldp/decode.js";
import { joinTlvs } from "../../../../../control/protocols/lldp/wire/tlv.js";
import { pair } from "../fabric.js";
import { alone, frameOf, hex, mandatory, tlv } from "../frames.js";

const BRIDGE = { bandwidth: [10, 90], recommend: { bandwidth: [40, 60] } };
const STATION = { willing: true };

/** One end of a ladder diagram. */
class Rail {
  state: Negotiation;
  private readonly config;
  private readonly handshake = new Handshake<number[]>();

  constructor(dialect: string, ets: object) {
    const { eth0 } = dcbxSection.parse({ eth0: { dialect, ets } });
    assert.ok(eth0);
    this.config = eth0;
    this.state = negotiate(eth0, null, this.handshake);
  }

  /** Its DCBX TLVs with their headers. */
  octets(): Buffer {
    return joinTlvs(encodeDcbx(this.state.send)).subarray(0, -2);
  }

  hear(other: Rail): void {
    const pdu = decodeLldpdu(joinTlvs([...mandatory(), ...encodeDcbx(other.state.send)]));
    assert.ok(pdu.ok);
    this.state = negotiate(this.config, { tlvs: pdu.value.dcbx, mac: "", ownMac: "" }, this.handshake);
  }
}

/** The ends take turns until the station runs the recommendation and each knows what the other runs. */
function ladder(dialect: string): string[] {
  const [station, bridge] = [new Rail(dialect, STATION), new Rail(dialect, BRIDGE)];
  const knows = (rail: Rail, share: number): boolean =>
    rail.state.ets?.peer.operational?.bandwidth?.[0] === share;
  const transfers: string[] = [];
  while (!(knows(bridge, 40) && knows(station, 10)) && transfers.length < 10) {
    const [from, to] = transfers.length % 2 === 0 ? [station, bridge] : [bridge, station];
    transfers.push(from.octets().toString("hex"));
    to.hear(from);
  }
  return transfers;
}

const compact = (lines: string[]): string[] => lines.map((line) => hex(line).toString("hex"));

describe("the 2009 DCBX framework", () => {
  it("needs 3 transfers with Option 1", () => {
    const expected = [
      "fe11 0080c2 09 01 00000000 6400000000000000",
      "fe11 0080c2 09 00 00000000 0a5a000000000000  fe0d 0080c2 0a 01 283c000000000000",
      "fe11 0080c2 09 01 00000000 283c000000000000",
    ];
    assert.deepEqual(ladder("2009-option-1"), compact(expected));
  });

  it("needs 4 transfers with Option 2", () => {
    const expected = [
      "fe0d 0080c2 0a 12 6400000000000000", // Willing, AdminState
      "fe0d 0080c2 0a 0b 283c000000000000", // Reco, AdminState, RecoPresent
      "fe0d 0080c2 0a 14 283c000000000000", // Willing, RecoReceived
      "fe0d 0080c2 0a 0a 0a5a000000000000", // Reco, AdminState
    ];
    assert.deepEqual(ladder("2009-option-2"), compact(expected));
  });

  it("takes 34 octets with Option 1, 15 with Option 2, and 54 as ratified", () => {
    const sizes = ["2009-option-1", "2009-option-2", "ieee"].map(
      (dialect) => new Rail(dialect, BRIDGE).octets().length,
    );
    assert.deepEqual(sizes, [34, 15, 54]);
  });

  it("waits for the Recommendation Valid bit", () => {
    const { node } = alone({ dcbx: { eth0: { dialect: "2009-option-1", ets: STATION } } });
    const shares = ["00", "01"].map((flags) => {
      node.receive("eth0", frameOf(...mandatory(), tlv(127, `0080c2 0a ${flags} 283c000000000000`)));
      return node.port().dcbx?.ets?.bandwidth[0];
    });
    assert.deepEqual(shares, [100, 40]);
  });

  it("is not mistaken for the ratified layouts, nor they for it", () => {
    const end = (dialect: string) => ({ dcbx: { eth0: { dialect, ets: { ...BRIDGE, ...STATION } } } });
    for (const dialect of ["2009-option-1", "2009-option-2"]) {
      const { fabric, a, b } = pair(end("ieee"), end(dialect));
      fabric.run(10_000);
      assert.deepEqual(
        [a, b].map((node) => node.port().dcbx?.ets?.source),
        ["local", "local"],
      );
    }
  });

  describe("Option 2", () => {
    const end = (ets: object) => ({ dcbx: { eth0: { dialect: "2009-option-2", ets } } });

    it("offers a refused recommendation only once", () => {
      const { fabric, a, b } = pair(end({ ...STATION, classes: 1 }), end(BRIDGE));
      fabric.run(100_000);
      assert.match(a.port().dcbx?.ets?.refused ?? "", /class 1 has bandwidth/);
      assert.equal(fabric.sentBy(b, 10_000).length, 3);
    });

    it("offers again when the acknowledgement was for an earlier offer", () => {
      const { fabric, node } = alone(end(BRIDGE));
      const hear = (flags: string): number | undefined => {
        node.receive("eth0", frameOf(...mandatory(), tlv(127, `0080c2 0a ${flags} 3232000000000000`)));
        return fabric.sent.at(-1)?.frame.at(-11);
      };
      assert.deepEqual(["12", "14", "10"].map(hear), [0x0b, 0x0a, 0x0b]);
    });

    it("keeps an adopted recommendation through a restart", () => {
      const { fabric, a } = pair(end(STATION), end(BRIDGE));
      fabric.run(10_000);
      a.restart();
      assert.equal(a.port().dcbx?.ets?.bandwidth[0], 40);
    });
  });
});
