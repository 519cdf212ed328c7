/** The frames of the frame-cost benchmarks: 60-byte UDP between two groups of stations. */
import { createHash } from "node:crypto";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { type Mac, readMac } from "../../control/base/wire/mac.js";
import { encodePeerHeader, HOP_LIMIT } from "../../control/base/wire/peer-link.js";
import { encodeUdpEnvelope } from "../../control/base/wire/udp-envelope.js";

/** The same on every run. */
export function noise(label: string, length: number): Buffer {
  return createHash("shake128", { outputLength: length }).update(label).digest();
}

export function stations(label: string, count: number): Mac[] {
  const bytes = noise(label, 6 * count);
  return Array.from({ length: count }, (_, index) => `02${readMac(bytes, 6 * index).slice(2)}`);
}

export function udpFrame(
  ends: { source: Mac; destination: Mac; vlan?: number },
  addresses: Buffer,
  ports: Buffer,
): Buffer {
  const length = ends.vlan === undefined ? 46 : 42;
  const header = Buffer.concat([Buffer.of(0x45, 0, 0, length, 0, 0, 0x40, 0, 64, 17, 0, 0), addresses]);
  header.writeUInt16BE(internetChecksum(header), 10);
  const payload = Buffer.concat([header, ports, Buffer.of(0, length - header.length)], length);
  return encodeEthernet({ ...ends, vlan: ends.vlan ?? null, etherType: EtherType.ipv4, payload });
}

/** Every source in turn, each flow to a destination picked at random. */
export function flows(
  sources: readonly Mac[],
  destinations: readonly Mac[],
  count: number,
  vlan?: number,
): Buffer[] {
  const bytes = noise("flows", 16 * count);
  return Array.from({ length: count }, (_, index) => {
    const own = bytes.subarray(16 * index);
    const source = sources[index % sources.length] ?? "";
    const destination = destinations[own.readUInt32LE(12) % destinations.length] ?? "";
    return udpFrame({ source, destination, vlan }, own.subarray(0, 8), own.subarray(8, 12));
  });
}

/** The same flow in the shortest IPv6 frame, of 62 bytes, with a checksum to look at. `frame` is untagged. */
export function asIpv6(frame: Buffer): Buffer {
  const addresses = noise(frame.toString("hex"), 32);
  const udp = Buffer.concat([frame.subarray(34, 38), Buffer.of(0, 8, 0, 0)]);
  udp.writeUInt16BE(internetChecksum(addresses, Buffer.of(0, 17, 0, udp.length), udp), 6);
  const header = Buffer.of(0x86, 0xdd, 0x60, 0, 0, 0, 0, udp.length, 17, 64);
  return Buffer.concat([frame.subarray(0, 12), header, addresses, udp]);
}

/** The same frame with an S-tag in place of its C-tag. */
export function withSTag(frame: Buffer): Buffer {
  const copy = Buffer.from(frame);
  copy.writeUInt16BE(EtherType.sTag, 12);
  return copy;
}

/** The same envelope in its UDP form. */
export function overUdp(envelope: Buffer, flow: number): Buffer {
  const packet = encodeUdpEnvelope(envelope.subarray(14), flow, 0);
  return Buffer.concat([envelope.subarray(0, 12), Buffer.of(EtherType.ipv4 >> 8, 0), packet]);
}

/** As another system sends known unicast. */
export function encapsulated(
  frames: readonly Buffer[],
  source: Mac,
  destination: Mac,
  vlan: number,
): Buffer[] {
  const header = encodePeerHeader({ kind: "unicast", hops: HOP_LIMIT, origin: 0, target: 0, vlan, mask: 0 });
  return frames.map((frame) =>
    encodeEthernet({
      source,
      destination,
      vlan: null,
      etherType: EtherType.peerLink,
      payload: Buffer.concat([header, frame]),
    }),
  );
}
