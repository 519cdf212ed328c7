/** Refuses the interfaces that a selftest would disturb. */
import { listAddresses } from "../../kernel/linux/addresses.js";
import { hasTcFilters } from "../../kernel/linux/bpf-hooks.js";
import { hasDarkMark } from "../../kernel/linux/dark-links.js";
import { type Link, listLinks, listLinksElsewhere, virtualFunctions } from "../../kernel/linux/links.js";
import { routedInterfaces } from "../../kernel/linux/routes.js";

const isIpv6LinkLocal = (address: Buffer): boolean =>
  address.length === 16 && (address.readUInt16BE(0) & 0xffc0) === 0xfe80;

function useOf(link: Link, links: readonly Link[]): string | null {
  const { ifindex, master } = link;
  if (master !== null) return `it belongs to ${links.find((each) => each.ifindex === master)?.name}`;
  if (link.xdp !== null) return "it runs an XDP program";
  if (hasTcFilters(ifindex)) return "it has tc filters";
  if (hasDarkMark(link)) return "xlag holds it down";
  if (listAddresses().some((each) => each.ifindex === ifindex && !isIpv6LinkLocal(each.address)))
    return "it has an IP address";
  if (routedInterfaces().has(ifindex)) return "a route leads through it";
  if (virtualFunctions(ifindex) > 0) return "it has virtual functions";
  // The two ends of a veth name each other in the same way.
  const isOnIt = (each: Link): boolean => each !== link && each.iflink === ifindex && each.kind !== "veth";
  const away = listLinksElsewhere().find((each) => each.iflinkElsewhere && isOnIt(each));
  if (away !== undefined) return `${away.name} of another network namespace is stacked on it`;
  const upper = links.find((each) => !each.iflinkElsewhere && isOnIt(each));
  return upper === undefined ? null : `${upper.name} is stacked on it`;
}

/** The named interfaces. Throws, with every reason, unless all are idle Ethernet interfaces. */
export function requireIdle(names: readonly string[]): Link[] {
  const links = listLinks();
  const objections = names.flatMap((name, at) => {
    const link = links.find((each) => each.name === name);
    if (names.indexOf(name) < at) return `${name} is named twice`;
    if (link === undefined) return `there is no interface ${name}`;
    if (!link.ethernet) return `${name} is not an Ethernet interface`;
    const use = useOf(link, links);
    return use === null ? [] : `${name} is in use: ${use}`;
  });
  if (objections.length > 0) throw new Error(objections.join("\n"));
  return names.flatMap((name) => links.filter((link) => link.name === name));
}
