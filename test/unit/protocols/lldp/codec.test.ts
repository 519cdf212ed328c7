import assert from "node:assert/strict";
import { SocketAddress } from "node:net";
import fc from "fast-check";
import { type DcbxTlvs, encodeDcbx } from "../../../../control/protocols/lldp/dcbx/tlvs.js";
import { decodeLldpdu } from "../../../../control/protocols/lldp/decode.js";
import type { Lldpdu } from "../../../../control/protocols/lldp/lldpdu.js";
import { encodeTopology } from "../../../../control/protocols/lldp/topology/tlv.js";
import {
  addressText,
  escapeText,
  ipOctets,
  textOctets,
} from "../../../../control/protocols/lldp/wire/text.js";
import { joinTlvs, type Tlv } from "../../../../control/protocols/lldp/wire/tlv.js";
import { hex, mandatory, tlv } from "./frames.js";

const SEED = { seed: 88 };

function decoded(...optional: Tlv[]): Lldpdu {
  const pdu = decodeLldpdu(joinTlvs([...mandatory(), ...optional]));
  assert.ok(pdu.ok);
  return pdu.value;
}

describe("LLDPDU decoding", () => {
  const [chassis, port, ttl] = mandatory() as [Tlv, Tlv, Tlv];
  const broken: [string, Tlv[], RegExp][] = [
    ["no TLVs", [], /Chassis ID/],
    ["TLVs out of order", [port, chassis, ttl], /Chassis ID/],
    ["an empty Chassis ID", [tlv(1, "04"), port, ttl], /Chassis ID/],
    ["an overlong Port ID", [chassis, tlv(2, "07".repeat(257)), ttl], /Port ID/],
    ["a short TTL", [chassis, port, tlv(3, "01")], /TTL/],
    ["a second TTL", [chassis, port, ttl, ttl], /repeated/],
  ];
  for (const [name, tlvs, reason] of broken) {
    it(`discards a PDU with ${name}`, () => {
      const result = decodeLldpdu(joinTlvs(tlvs));
      assert.match(result.ok ? "accepted" : result.reason, reason);
    });
  }

  it("needs no End TLV, and ignores what follows one", () => {
    const payload = joinTlvs(mandatory());
    for (const variant of [payload.subarray(0, -2), Buffer.concat([payload, hex("ffffffff")])]) {
      assert.deepEqual(decodeLldpdu(variant), decodeLldpdu(payload));
    }
  });

  it("discards a malformed or repeated optional TLV alone", () => {
    const short = [
      tlv(7, "00"),
      tlv(8, "0501c0000201"),
      tlv(127, "0080"),
      ...["01", "03", "07", "09", "0a", "0b", "14"].map((subtype) => tlv(127, `0080c2 ${subtype} 00`)),
    ];
    const pdu = decoded(
      tlv(5, "61"),
      tlv(5, "62"),
      tlv(127, "0080c2 0b 0801"),
      tlv(127, "0080c2 0b 0802"),
      ...short,
      tlv(127, "0080c2 0c 0001"),
    );
    assert.deepEqual([pdu["system-name"], pdu.dcbx.pfc?.priorities], ["a", [0]]);
    assert.deepEqual(
      pdu["unknown-tlvs"].map(({ discarded }) => discarded),
      ["repeated", "repeated", ...Array<string>(11).fill("malformed")],
    );
  });

  it("shows each kind of identifier in its own form", () => {
    const ids = ["05 01c0000201", "07 73773031", "04 0102", "63 41"].map((id) => {
      const pdu = decodeLldpdu(joinTlvs([tlv(1, id), port, ttl]));
      return pdu.ok && [pdu.value["chassis-id-type"], pdu.value["chassis-id"]];
    });
    assert.deepEqual(ids, [
      ["network-address", "192.0.2.1"],
      ["local", "sw01"],
      ["mac-address", "\\x01\\x02"],
      [99, "A"],
    ]);
  });

  it("reads back the DCBX TLVs that it writes", () => {
    const eight = <T>(entry: fc.Arbitrary<T>) => fc.array(entry, { minLength: 8, maxLength: 8 });
    const tables = {
      "priority-classes": eight(fc.nat(15)),
      bandwidth: eight(fc.nat(255)),
      algorithms: eight(fc.constantFrom("strict", "credit-based-shaper", "ets", "vendor", 7)),
    };
    const values = fc.record(
      {
        "ets-configuration": fc.record({
          willing: fc.boolean(),
          classes: fc.integer({ min: 1, max: 8 }),
          "credit-based-shaper": fc.boolean(),
          ...tables,
        }),
        "ets-recommendation": fc.record(tables),
        pfc: fc.record({
          willing: fc.boolean(),
          "macsec-bypass": fc.boolean(),
          capability: fc.nat(15),
          priorities: fc.subarray([0, 1, 2, 3, 4, 5, 6, 7]),
        }),
        applications: fc.array(
          fc.record({
            selector: fc.constantFrom("ethertype", "tcp", "udp", "port", "dscp", 0),
            protocol: fc.nat(65535),
            priority: fc.nat(7),
          }),
        ),
      },
      { requiredKeys: [] },
    );
    fc.assert(
      fc.property(values, (sent) =>
        assert.deepEqual(decoded(...encodeDcbx(sent as DcbxTlvs)).dcbx, structuredClone(sent)),
      ),
      SEED,
    );
  });

  it("writes an unknown level and orientation as 255", () => {
    const unknown = { "device-type": "router", level: null, orientation: "unknown" } as const;
    assert.deepEqual(joinTlvs([encodeTopology(unknown)]), hex("fe07 0080c2 14 02 ff ff 0000"));
    assert.deepEqual(decoded(encodeTopology(unknown)).topology, unknown);
  });
});

describe("LLDP text", () => {
  const octets = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.string({ unit: "binary" }).map((text) => Buffer.from(text)),
  );

  it("keeps readable text, and escapes the rest", () => {
    assert.equal(escapeText(Buffer.from("leaf-1 é 交换机 🙂")), "leaf-1 é 交换机 🙂");
    assert.equal(
      escapeText(hex("00 7f c29b e280ae eda080 c0af 5c e282")),
      String.raw`\x00\x7f\xc2\x9b\xe2\x80\xae\xed\xa0\x80\xc0\xaf\x5c\xe2\x82`,
    );
  });

  it("escapes without loss, and leaves no control character", () => {
    const property = fc.property(octets, (bytes) => {
      const text = escapeText(bytes);
      assert.doesNotMatch(text, /\p{Cc}|\p{Cf}/u);
      const parts = text.split(/\\x(..)/).map((part, at) => Buffer.from(part, at % 2 ? "hex" : "utf8"));
      assert.deepEqual(Buffer.concat(parts), bytes);
    });
    fc.assert(property, { ...SEED, numRuns: 500 });
  });

  it("cuts a long name between characters", () => {
    assert.equal(textOctets("é".repeat(200)).toString(), "é".repeat(127));
  });

  it("reads back any IP address", () => {
    const normal = (address: string): string =>
      new SocketAddress({ address, family: address.includes(":") ? "ipv6" : "ipv4" }).address;
    fc.assert(
      fc.property(
        fc.oneof(fc.ipV4(), fc.ipV6()),
        (address) => addressText(ipOctets(address)) === normal(address),
      ),
      SEED,
    );
    assert.equal(addressText(ipOctets("fe80::1%eth0")), "fe80::1");
  });
});
