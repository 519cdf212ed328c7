/** Tells bpf/routing/connection.h what the kernel's connection tracking is set to. */
import { writeFileSync } from "node:fs";
import { hasCode, messageOf, unless } from "../../linux/errors.js";
import { readSetting } from "../../linux/route-context.js";
import type { Place } from "../layout.js";

const LIBERAL = "netfilter/nf_conntrack_tcp_be_liberal";
const LONGEST_TIMEOUT = 2 ** 31 - 1;

const milliseconds = (name: string): number =>
  Math.min(LONGEST_TIMEOUT, 1000 * (readSetting(`netfilter/nf_conntrack_${name}`) ?? 0));

/** The kernel does not see how a window moves while XDP has the connection, and would call its FIN invalid. */
export function relaxWindowCheck(): void {
  if (readSetting(LIBERAL) === 0)
    unless(["EROFS", "EACCES", "EPERM"], () => writeFileSync(`/proc/sys/net/${LIBERAL}`, "1"));
}

/** Returns what cannot be offloaded, in words. */
export function writeFirewall(firewall: Place, mark: number): string[] {
  const liberal = readSetting(LIBERAL);
  firewall.set({
    mark,
    tcp_milliseconds: liberal ? milliseconds("tcp_timeout_established") : 0,
    udp_milliseconds: milliseconds("udp_timeout_stream"),
  });
  return liberal ? [] : [`TCP stays in the kernel until net.${LIBERAL.replace("/", ".")} is 1`];
}

/** Whether the module that has the conntrack functions is there. */
export function hasConntrack(): boolean {
  return readSetting(LIBERAL) !== null;
}

/** A refusal can carry pages of the verifier's log, whose verdict comes before its count of instructions. */
export function briefly(refusal: string): string {
  return /([^\n]*)\nprocessed \d+ insns/.exec(refusal)?.[1] ?? refusal.split("\n")[0] ?? "";
}

/** Why the object that follows connections did not load. libbpf's own words are for its authors. */
export function explainRefusal(error: unknown, moduleLoaded: boolean): string {
  const text = messageOf(error);
  if (!moduleLoaded)
    return "routing.connmark needs the module nf_conntrack; load the nftables ruleset, or the module";
  if (hasCode(error, "EPERM") || /iterate BTF objects/.test(text))
    return "routing.connmark needs CAP_SYS_ADMIN, to find the conntrack functions in their module";
  if (/ksym|kernel BTF|vmlinux BTF|kernel function/.test(text))
    return "routing.connmark needs bpf_xdp_ct_lookup and its BTF, which this kernel does not have";
  return `routing.connmark does not work on this kernel: ${briefly(text)}`;
}
