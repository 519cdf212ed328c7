/** Frames as bytes, from the model's description of them. */
import { flowHash } from "../../../control/base/model/flow.js";
import { internetChecksum } from "../../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../../control/base/wire/ethernet.js";
import { encodePeerHeader } from "../../../control/base/wire/peer-link.js";
import { encodeUdpEnvelope } from "../../../control/base/wire/udp-envelope.js";
import { vlanBitmap } from "../../../control/kernel/dataplane/guard-writer.js";
import { macBytes } from "../../../control/kernel/linux/bytes.js";

const NOT_IP = 0x9000;

export const words = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));

export function ipPacket(
  { source, destination, protocol = 17, ttl = 64, fragment = 0, tos = 0, options },
  payload,
) {
  if (source.length === 16) {
    return Buffer.concat([
      words(0x6000 | (tos << 4), 0, payload.length, (protocol << 8) | ttl),
      source,
      destination,
      payload,
    ]);
  }
  const length = 20 + (options?.length ?? 0);
  const fixed = words(
    0x4000 | (length << 6) | tos,
    length + payload.length,
    7,
    fragment,
    (ttl << 8) | protocol,
    0,
  );
  const header = Buffer.concat([fixed, source, destination, options ?? Buffer.alloc(0)]);
  header.writeUInt16BE(internetChecksum(header), 10);
  return Buffer.concat([header, payload]);
}

export function udp(sourcePort, destinationPort, payload) {
  return Buffer.concat([words(sourcePort, destinationPort, 8 + payload.length, 0), payload]);
}

export const ipType = (address) => (address.length === 4 ? EtherType.ipv4 : EtherType.ipv6);

function body({ ip, iSid }, payload, dscp) {
  if (iSid !== undefined) return Buffer.concat([words(EtherType.iTag, iSid >> 16, iSid & 0xffff), payload]);
  if (ip === undefined) return Buffer.concat([words(NOT_IP), payload]);
  // The ECN bits are set, to show that they are not copied.
  const tos = dscp && (dscp << 2) | 1;
  const packet =
    ip.sourcePort === undefined
      ? ipPacket({ ...ip, tos, protocol: 253 }, payload)
      : ipPacket({ ...ip, tos }, udp(ip.sourcePort, ip.destinationPort, payload));
  return Buffer.concat([words(ipType(ip.source)), packet]);
}

/** `udpRoom` is the longest frame that gets the UDP envelope. `switched` is the kind of `tag`. */
export function encodeFrame(
  { flow, tag, envelope },
  {
    payload = Buffer.alloc(50, 0x5a),
    priority = 0,
    dscp = 0,
    syncVlan = null,
    udpRoom = 0,
    switched = "c-tag",
  } = {},
) {
  const [outer, inner, innerVid] =
    switched === "s-tag"
      ? [EtherType.sTag, EtherType.cTag, flow.cVid]
      : [EtherType.cTag, EtherType.sTag, flow.sVid];
  const frame = Buffer.concat([
    macBytes(flow.destination),
    macBytes(flow.source),
    tag === null ? words() : words(outer, (priority << 13) | tag),
    innerVid === undefined ? words() : words(inner, innerVid),
    body(flow, payload, dscp),
  ]);
  if (envelope === undefined) return frame;
  const { vlan, bpduVlans } = envelope;
  const header = encodePeerHeader({ ...envelope, vlan: bpduVlans ? vlan | 0x8000 : vlan });
  const carried = Buffer.concat([header, frame, bpduVlans ? vlanBitmap(bpduVlans) : words()]);
  const showsDscp = flow.ip !== undefined && (tag === null || innerVid === undefined);
  const ownDscp = tag !== null && priority > 0 ? priority << 3 : showsDscp ? dscp : 0;
  const outerDscp = ownDscp >> 3 === 7 ? 48 : ownDscp;
  const wrapped =
    carried.length - header.length <= udpRoom
      ? { etherType: EtherType.ipv4, payload: encodeUdpEnvelope(carried, flowHash(flow), outerDscp) }
      : { etherType: EtherType.peerLink, payload: carried };
  return encodeEthernet({ ...envelope, vlan: syncVlan, ...wrapped }, outerDscp >> 3);
}
