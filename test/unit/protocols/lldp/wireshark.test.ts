/** Our decoder and our LLDPDUs against tshark. */
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { codeOfName } from "../../../../control/base/wire/codes.js";
import { EtherType } from "../../../../control/base/wire/ethernet.js";
import {
  ALGORITHM_CODES,
  EACH_PRIORITY,
  SELECTOR_CODES,
} from "../../../../control/protocols/lldp/dcbx/parameters.js";
import { decodeLldpdu } from "../../../../control/protocols/lldp/decode.js";
import {
  CAPABILITIES,
  type Capability,
  CHASSIS_ID_CODES,
  type Lldpdu,
  NUMBERING_CODES,
  PORT_ID_CODES,
} from "../../../../control/protocols/lldp/lldpdu.js";
import { encodePcap } from "../../../../control/tools/capture/pcap.js";
import { readCapture } from "../../../../control/tools/capture/read.js";
import { publicCaptures, tsharkFields } from "../../../support/tshark.js";
import { pair } from "./fabric.js";
import { alone } from "./frames.js";

type Values = (string | number | boolean | null | undefined)[];

function bits(names: Capability[] | undefined): number | undefined {
  return names?.reduce((sum, name) => sum + 2 ** CAPABILITIES.indexOf(name), 0);
}

function basicFields(pdu: Lldpdu): Record<string, Values> {
  const [addresses, vlans, phy] = [pdu["management-addresses"], pdu["vlan-names"] ?? [], pdu["mac-phy"]];
  const numbering = addresses.map((each) => codeOfName(NUMBERING_CODES, each["interface-numbering"]));
  return {
    "chassis.subtype": [codeOfName(CHASSIS_ID_CODES, pdu["chassis-id-type"])],
    "chassis.id.mac chassis.id.ip4": [pdu["chassis-id"]],
    "port.subtype": [codeOfName(PORT_ID_CODES, pdu["port-id-type"])],
    "port.id port.id.mac": [pdu["port-id"]],
    time_to_live: [pdu.ttl],
    "port.desc": [pdu["port-description"]],
    "tlv.system.name": [pdu["system-name"]],
    "tlv.system.desc": [pdu["system-description"]?.replaceAll("\\x0a", "\n")],
    "tlv.system_cap": [bits(pdu.capabilities?.supported)],
    "tlv.enable_system_cap": [bits(pdu.capabilities?.enabled)],
    "mgn.addr.ip4 mgn.addr.ip6 mgn.addr.hex": addresses.map(({ address }) =>
      /^(..:){5}..$/.test(address) ? address.replaceAll(":", "") : address,
    ),
    "mgn.interface.subtype": numbering,
    "mgn.interface.number": addresses.map((each) => each["interface-number"]),
    "ieee.802_1.port_vlan.id": [pdu["port-vlan"]],
    "ieee.802_1.vlan.id": vlans.map(({ vlan }) => vlan),
    "ieee.802_1.vlan.name": vlans.map(({ name }) => name),
    "ieee.802_1.aggregation_status.cap ieee.802_3.aggregation_status.cap": [pdu["link-aggregation"]?.capable],
    "ieee.802_1.aggregation_status.enabled ieee.802_3.aggregation_status.enabled": [
      pdu["link-aggregation"]?.aggregated,
    ],
    "ieee.802_1.aggregated_port_id ieee.802_3.aggregated_port_id": [pdu["link-aggregation"]?.["port-id"]],
    "ieee.802_3.max_frame_size": [pdu["max-frame-size"]],
    "ieee.802_3.mac_phy_auto_neg_status.supported": [phy?.["autoneg-supported"]],
    "ieee.802_3.mac_phy_auto_neg_status.enabled": [phy?.["autoneg-enabled"]],
    "ieee.802_3.pmd_auto_neg_advertised_caps": [phy?.advertised],
    "ieee.802_3.pmd_mau_type": [phy?.["mau-type"]],
  };
}

function dcbxFields({ dcbx }: Lldpdu): Record<string, Values> {
  const { "ets-configuration": ets, "ets-recommendation": recommended, pfc, applications = [] } = dcbx;
  const tables = [ets, recommended].filter((each) => each !== undefined);
  const indexed = EACH_PRIORITY.flatMap((at): [string, Values][] => [
    [`dcbx.feature.pg.pgid_prio${at}`, tables.map((each) => each["priority-classes"][at])],
    [`dcbx.feature.pg.per${at}`, tables.map((each) => each.bandwidth[at])],
    [`dcbx.ieee.ets.tsa${at}`, tables.map((each) => codeOfName(ALGORITHM_CODES, each.algorithms[at] ?? NaN))],
    [`dcbx.feature.pfc.prio${at}`, [pfc?.priorities.includes(at)]],
  ]);
  return {
    ...Object.fromEntries(indexed),
    "dcbx.ieee.willing": [ets?.willing, pfc?.willing],
    "dcbx.ieee.ets.cbs": [ets?.["credit-based-shaper"]],
    "dcbx.ieee.ets.maxtcs": [ets && ets.classes % 8],
    "dcbx.ieee.pfc.mbc": [pfc?.["macsec-bypass"]],
    "dcbx.ieee.pfc.numtcs": [pfc?.capability],
    "dcbx.ieee.app.prio": applications.map(({ priority }) => priority),
    "dcbx.iee.app.sf": applications.map(({ selector }) => codeOfName(SELECTOR_CODES, selector)),
    "dcbx.feature.app.proto": applications.map(({ protocol }) => protocol),
  };
}

/** What tshark should say, under its field names. A key with several names stands for their values in turn. */
function expectedFields(pdu: Lldpdu): [names: string[], values: string[]][] {
  return Object.entries({ ...basicFields(pdu), ...dcbxFields(pdu) }).map(([names, values]) => [
    names.split(" ").map((name) => `lldp.${name}`),
    values
      .filter((value) => value !== undefined && value !== null)
      .map((value) => String(typeof value === "boolean" ? Number(value) : value)),
  ]);
}

/** Versions of tshark differ in how they print flags and numbers. */
function normal(value: string): string {
  if (/^(True|False)$/.test(value)) return String(Number(value === "True"));
  return /^0x[0-9a-f]+$/.test(value) ? String(Number(value)) : value;
}

describe("LLDP against tshark", function () {
  this.timeout(120_000);
  let folder: string;
  before(() => (folder = mkdtempSync(join(tmpdir(), "xlag-lldp-"))));
  after(() => rmSync(folder, { recursive: true }));

  /** Returns tshark's remarks on the frames. */
  function compare(frames: Buffer[]): string[] {
    const file = join(folder, "frames.pcap");
    writeFileSync(file, encodePcap(frames.map((frame, time) => ({ time, frame }))));
    const ours = frames.map((frame) => {
      const pdu = decodeLldpdu(frame.subarray(14));
      assert.ok(pdu.ok);
      return expectedFields(pdu.value);
    });
    const remarks = ["_ws.expert.message", "_ws.malformed"];
    const theirs = tsharkFields(file, "lldp", [...(ours[0] ?? []).flatMap(([names]) => names), ...remarks]);
    assert.equal(theirs.length, frames.length);
    ours.forEach((fields, at) => {
      for (const [names, values] of fields) {
        assert.deepEqual(
          values,
          names.flatMap((name) => theirs[at]?.[name] ?? []).map(normal),
          `${names[0]} in frame ${at + 1}`,
        );
      }
    });
    return theirs.flatMap((fields) => remarks.flatMap((name) => fields[name] ?? []));
  }

  it("gives tshark's values for every LLDPDU of the public captures, and keeps each sender as a neighbour", function () {
    const captures = publicCaptures(this);
    const frames = readdirSync(captures)
      .filter((name) => name.endsWith(".pcap"))
      .flatMap((name) => [...readCapture(readFileSync(join(captures, name)))].map(({ frame }) => frame))
      .filter((frame) => frame.readUInt16BE(12) === EtherType.lldp);
    assert.ok(frames.length >= 57, `only ${frames.length} LLDPDUs`);
    compare(frames);
    for (const frame of frames) {
      const { node } = alone({ lldp: { interfaces: ["eth0"] } });
      node.receive("eth0", frame);
      assert.deepEqual([node.port().neighbors.length, node.port().counters["tlv-discard"]], [1, 0]);
    }
  });

  it("sends LLDPDUs that tshark reads alike, and without a warning", () => {
    const ets = {
      willing: true,
      classes: 4,
      "credit-based-shaper": true,
      "priority-classes": [0, 1, 2, 3],
      bandwidth: [10, 20, 70],
    };
    const applications = [
      { selector: "udp", protocol: 4791, priority: 3 },
      { selector: "ethertype", protocol: 0x8906, priority: 5 },
    ];
    const { fabric, a, b } = pair(
      {
        lags: { bond: { members: ["eth0"], vlans: [10] } },
        routing: { offload: true },
        lldp: { "management-addresses": ["192.0.2.1", "2001:db8::1"], topology: { "device-type": "router" } },
        dcbx: {
          eth0: {
            ets: { ...ets, recommend: { bandwidth: [60, 40] } },
            pfc: { priorities: [3, 5], "macsec-bypass": true },
            applications,
          },
        },
      },
      { lldp: { topology: { "device-type": "end-station" } }, dcbx: { eth0: { pfc: { willing: true } } } },
    );
    fabric.run(2000);
    a.discovery.setAggregation(
      new Map([["eth0", { lag: "bond", aggregated: true, portId: 77, partner: b.mac }]]),
      fabric.now,
    );
    fabric.run(5000);
    for (const node of [a, b]) node.step({ kind: "leave" });
    assert.deepEqual(compare(fabric.sent.map(({ frame }) => frame)), []);
  });
});
