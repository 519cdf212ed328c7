/** Works out how to give a host interface its configured addresses. Those of other tools are left alone. */
import { addressToOctets, familyOf, isLinkLocal } from "../../base/wire/ip-address.js";
import { type Prefix, prefixOf } from "./config.js";

export interface PresentAddress extends Prefix {
  /** xlag set it. */
  ours: boolean;
}

export interface AddressChange extends Prefix {
  action: "add" | "add-shared" | "remove" | "move-last";
}

export interface WantedAddresses {
  addresses: readonly string[];
  "anycast-addresses": readonly string[];
}

const isSame = (one: Prefix, other: Prefix): boolean =>
  one.address === other.address && one.length === other.length;

function inOneSubnet(one: Prefix, other: Prefix): boolean {
  const subnet = ({ address, length }: Prefix): number =>
    addressToOctets(address).readUInt32BE() >>> (32 - length);
  return one.length === other.length && subnet(one) === subnet(other);
}

/**
 * Whether the kernel prefers a shared address to one of the system's own, when it asks for a neighbour or opens a
 * session. It takes the first IPv4 address of a subnet, and the last IPv6 link-local address that it lists.
 */
function isPreferred(
  shared: Prefix,
  present: readonly Prefix[],
  isOwn: (prefix: Prefix) => boolean,
): boolean {
  const rivals =
    familyOf(shared.address) === "ipv4"
      ? present.filter((each) => familyOf(each.address) === "ipv4" && inOneSubnet(each, shared))
      : present.filter(({ address }) => isLinkLocal(address)).reverse();
  return rivals[0] !== undefined && isSame(rivals[0], shared) && rivals.some(isOwn);
}

/**
 * `present` is in the kernel's order. With `takeOver`, wanted addresses that are there already are set again, so
 * that they count as xlag's from now on. Ask again after the changes, until there are none.
 */
export function addressChanges(
  wanted: WantedAddresses,
  present: readonly PresentAddress[],
  takeOver: boolean,
): AddressChange[] {
  const [own, shared] = [wanted.addresses.map(prefixOf), wanted["anycast-addresses"].map(prefixOf)];
  const all = [...own, ...shared];
  const isDue = (prefix: Prefix): boolean => takeOver || !present.some((each) => isSame(each, prefix));
  const as =
    (action: AddressChange["action"]) =>
    ({ address, length }: Prefix): AddressChange => ({ action, address, length });
  const unwanted = present.filter((each) => !all.some((prefix) => isSame(prefix, each)));
  // An interface can have an IPv6 address only once, so one with another prefix length must go first.
  const isInTheWay = ({ address }: Prefix): boolean =>
    familyOf(address) === "ipv6" && all.some((prefix) => prefix.address === address);
  const changes = [
    ...unwanted.filter(isInTheWay).map(as("remove")),
    ...own.filter(isDue).map(as("add")),
    ...shared.filter(isDue).map(as("add-shared")),
    // Last, because a subnet that loses all its addresses loses its routes too.
    ...unwanted.filter((each) => each.ours && !isInTheWay(each)).map(as("remove")),
  ];
  if (changes.length > 0) return changes;
  const isOwn = (prefix: Prefix): boolean =>
    own.some((each) => isSame(each, prefix)) ||
    (isLinkLocal(prefix.address) && !shared.some((each) => isSame(each, prefix)));
  return shared.filter((prefix) => isPreferred(prefix, present, isOwn)).map(as("move-last"));
}
