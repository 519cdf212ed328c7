/** The map of anycast addresses. */
import { EtherType } from "../../base/wire/ethernet.js";
import type { HostAddress } from "../../portal/gateway/codec.js";
import type { SharedAddress } from "../../portal/gateway/shared-addresses.js";
import type { BpfMap } from "../linux/bpf-map.js";
import { Place } from "./layout.js";

export function sharedKey({ vlan, address }: HostAddress): Buffer {
  const key = Place.blank("shared_address");
  key.field("address").bytes.set(address);
  key.set({ vlan, ether_type: address.length === 4 ? EtherType.arp : EtherType.ipv6 });
  return key.bytes;
}

export function readShared(map: BpfMap): SharedAddress[] {
  return map.keys().map((bytes) => {
    const key = Place.of("shared_address", bytes);
    const address = key.field("address").bytes.subarray(0, key.get("ether_type") === EtherType.arp ? 4 : 16);
    return { vlan: key.get("vlan"), address, everywhere: map.lookup(bytes)?.[0] === 1 };
  });
}
