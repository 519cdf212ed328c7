/** A gratuitous ARP or an unsolicited neighbour advertisement, which makes hosts replace a cached MAC. */
import { internetChecksum } from "../../base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../base/wire/ethernet.js";
import { BROADCAST_MAC, type Mac, writeMac } from "../../base/wire/mac.js";

const ARP_REQUEST = Buffer.from("0001080006040001", "hex");
const ALL_NODES = Buffer.from("ff020000000000000000000000000001", "hex");
const ALL_NODES_MAC = "33:33:00:00:00:01";
const ICMPV6 = 58;
const NEIGHBOUR_ADVERTISEMENT = 136;
const ROUTER_AND_OVERRIDE = 0xa0;

export function announcement(address: Buffer, mac: Mac): Buffer {
  const octets = Buffer.alloc(6);
  writeMac(octets, 0, mac);
  if (address.length === 4) {
    const payload = Buffer.concat([ARP_REQUEST, octets, address, Buffer.alloc(6), address]);
    return encodeEthernet({
      destination: BROADCAST_MAC,
      source: mac,
      vlan: null,
      etherType: EtherType.arp,
      payload,
    });
  }
  const header = Buffer.of(NEIGHBOUR_ADVERTISEMENT, 0, 0, 0, ROUTER_AND_OVERRIDE, 0, 0, 0);
  const message = Buffer.concat([header, address, Buffer.of(2, 1), octets]);
  message.writeUInt16BE(
    internetChecksum(address, ALL_NODES, Buffer.of(0, message.length, 0, ICMPV6), message),
    2,
  );
  const payload = Buffer.concat([
    Buffer.of(0x60, 0, 0, 0, 0, message.length, ICMPV6, 255),
    address,
    ALL_NODES,
    message,
  ]);
  return encodeEthernet({
    destination: ALL_NODES_MAC,
    source: mac,
    vlan: null,
    etherType: EtherType.ipv6,
    payload,
  });
}
