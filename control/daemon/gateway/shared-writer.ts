/** Keeps the data plane's shared addresses as the routers have agreed, and tells hosts when one changes its MAC. */
import { addressToOctets, addressToText } from "../../base/wire/ip-address.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { unless } from "../../kernel/linux/errors.js";
import { PacketSocket } from "../../kernel/linux/packet-socket.js";
import { REJECT } from "../../kernel/linux/socket-filter.js";
import { announcement } from "../../portal/gateway/announcement.js";
import { hostAddressKey } from "../../portal/gateway/codec.js";
import type { VlanOutcome } from "../../portal/gateway/routers.js";
import type { SharedAddress } from "../../portal/gateway/shared-addresses.js";
import type { AnycastLink } from "./host-sync.js";

export class SharedWriter {
  private written: Map<string, SharedAddress>;

  constructor(private readonly dataPlane: DataPlane) {
    this.written = new Map(dataPlane.sharedAddresses().map((each) => [hostAddressKey(each), each]));
  }

  /** By VLAN. */
  get addresses(): Map<number, string[]> {
    const vlans = new Map<number, string[]>();
    for (const { vlan, address } of this.written.values())
      vlans.set(vlan, [...(vlans.get(vlan) ?? []), addressToText(address)]);
    return vlans;
  }

  write(vlans: ReadonlyMap<number, VlanOutcome>, links: readonly AnycastLink[]): void {
    const wanted = new Map<string, SharedAddress>();
    for (const [vlan, { shared }] of vlans) {
      for (const [text, everywhere] of shared) {
        const address = { vlan, address: addressToOctets(text), everywhere };
        wanted.set(hostAddressKey(address), address);
      }
    }
    const before = this.written;
    const gone = [...before].flatMap(([key, address]) => (wanted.has(key) ? [] : address));
    const added = [...wanted].flatMap(([key, address]) => (before.has(key) ? [] : address));
    for (const address of gone) this.dataPlane.unshare(address);
    for (const [key, address] of wanted)
      if (before.get(key)?.everywhere !== address.everywhere) this.dataPlane.share(address);
    this.written = wanted;
    for (const link of links) announce(link, [...gone, ...added]);
  }
}

/** Announces those of the addresses that the interface has. The data plane puts the anycast MAC into shared ones. */
function announce({ name, vlan, mac, addresses }: AnycastLink, changed: readonly SharedAddress[]): void {
  const own = changed.filter(
    (each) => each.vlan === vlan && addresses.some((one) => one.equals(each.address)),
  );
  if (own.length === 0) return;
  const socket = unless(["ENODEV"], () => new PacketSocket({ interface: name, filter: [REJECT] }));
  for (const { address } of own) socket?.send(announcement(address, mac));
  socket?.close();
}
