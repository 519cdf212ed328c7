/** One frame of each protocol that `xlag decode` explains, and a pcapng writer. */
import { encodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { encodePeerHeader } from "../../../../control/base/wire/peer-link.js";
import { encodeDrcpdu } from "../../../../control/protocols/drcp/pdu.js";
import { encodeMarker } from "../../../../control/protocols/lacp/marker.js";
import { encodeLacpdu } from "../../../../control/protocols/lacp/pdu.js";
import { encodeBody } from "../../../../control/protocols/mslacp/bodies.js";
import { encodePayload } from "../../../../control/protocols/mslacp/frame.js";
import { alone } from "../../protocols/lldp/frames.js";

export const PASSWORD = "hunter22";
const [SOURCE, DESTINATION] = ["02:00:00:00:00:01", "02:00:00:00:00:02"];
const system = { priority: 100, mac: SOURCE };

export function ethernet(etherType: number, payload: Buffer, vlan: number | null = null): Buffer {
  return encodeEthernet({ destination: DESTINATION, source: SOURCE, vlan, etherType, payload });
}

function lacp(): Buffer {
  const actor = { system, key: 7, portPriority: 8, portNumber: 9, state: 0x3d };
  const conversations = {
    algorithm: 0x0080c201,
    linkNumber: 2,
    linkDigest: "0".repeat(32),
    serviceDigest: "0".repeat(32),
  };
  return encodeLacpdu({
    version: 2,
    actor,
    partner: { ...actor, state: 0 },
    collectorMaxDelay: 0,
    conversations,
  });
}

function drcp(): Buffer {
  const stamp = { session: 1, sequence: 2 };
  const span = { from: 0, to: 0, more: false, acknowledged: 0 };
  const state = { neighbour: null, holdTime: 3, ask: false, goodbye: true };
  return encodeDrcpdu({ system, portal: system, stamp, echo: stamp, ...span, ...state }, [], PASSWORD);
}

function mslacp(): Buffer {
  const packets = [{ id: 5, identity: null, body: encodeBody({ type: "master-claim", priority: 200 }) }];
  const frame = { sender: system, destination: DESTINATION, type: "master-claim", packets } as const;
  return encodePayload(frame, { authentication: "password", key: PASSWORD }, { session: 1, sequence: 1 });
}

function peerLink(): Buffer {
  const header = encodePeerHeader({ kind: "down", hops: 2, origin: 0, target: 5, vlan: 10, mask: 0 });
  return Buffer.concat([header, ethernet(EtherType.arp, Buffer.alloc(28), 10)]);
}

export function lldpSample(dialect = "ieee"): Buffer {
  const { fabric } = alone({
    lags: { bond: { members: ["eth0"] } },
    lldp: {
      topology: { "device-type": "end-station" },
      "management-addresses": ["192.0.2.1", "2001:db8::1"],
    },
    dcbx: {
      eth0: {
        dialect,
        pfc: { priorities: [3] },
        ets: { recommend: { bandwidth: [30, 70] } },
        applications: [{ selector: "tcp", protocol: 3260, priority: 4 }],
      },
    },
  });
  return fabric.sent[0]?.frame ?? Buffer.alloc(0);
}

export const SAMPLES = {
  lacp: ethernet(EtherType.slow, lacp()),
  marker: ethernet(
    EtherType.slow,
    encodeMarker({ response: true, requesterPort: 3, requesterSystem: SOURCE, transaction: 44 }),
  ),
  drcp: ethernet(EtherType.drcp, drcp()),
  mslacp: ethernet(EtherType.mslacp, mslacp(), 4000),
  lldp: lldpSample(),
  "peer-link": ethernet(EtherType.peerLink, peerLink()),
};

/** Big-endian 32-bit words. */
export function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer).swap32();
}

/** A big-endian pcapng block. */
export function block(type: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const padded = Math.ceil(body.length / 4) * 4;
  return Buffer.concat([words(type, padded + 12), Buffer.concat([body], padded), words(padded + 12)]);
}

/** Big-endian, with a named interface that counts in 1/1024 s from second 100, and each kind of packet block. */
export function pcapngSample(frame: Buffer): Buffer {
  const lengths = words(frame.length, frame.length);
  const options = [
    words(0x0002_0004),
    Buffer.from("swp1"),
    words(0x0009_0001, 0x8a00_0000, 0x000e_0008, 0, 100, 0),
  ];
  return Buffer.concat([
    block(0x0a0d0d0a, words(0x1a2b3c4d, 0x0001_0000, -1, -1)),
    block(1, words(0x0001_0000, 0), ...options),
    block(6, words(0, 0, 1536), lengths, frame),
    block(0xbad, words(1, 2, 3)),
    block(2, words(0, 0, 2048), lengths, frame),
    block(3, words(frame.length), frame),
  ]);
}
