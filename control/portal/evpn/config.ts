/** The `evpn` section, and the names that it reserves. */
import { createHash } from "node:crypto";
import { isIPv4 } from "node:net";
import * as z from "zod";
import { integer, interfaceName, ipAddress } from "../../base/config/values.js";
import { LIMITS } from "../../base/model/limits.js";
import { guardKeys } from "../../switching/loops/config.js";

/** To the switch, the whole fabric is one static LAG, with one member on each system. */
export const FABRIC = {
  lag: "evpn",
  id: LIMITS.lagId,
  member: "xlag-evpn",
  /** What the LAG tracks. It is no interface: the daemon reports it as up while the fabric can be reached. */
  underlay: "the EVPN underlay",
} as const;

/** The names of all devices that xlag makes for the fabric. The number is a VLAN. */
export const FABRIC_DEVICE = /^xlag-(?:evpn|trunk|vtep|vtep-on|(?:br|vx|vl|end)\d+)$/;

export const MOST_VNIS = 1024;
export const LARGEST_VNI = 2 ** 24 - 1;
/** The carried Ethernet header, and those of VXLAN, UDP and IPv4. */
export const VXLAN_OVERHEAD = 50;
const LONGEST_SETTING = 200;

/** The first and the last VLAN of a key such as `10` or `20-29`; null if it is neither. */
function vlanRange(key: string): [first: number, last: number] | null {
  const [, from, to = from] = /^([1-9]\d*)(?:-([1-9]\d*))?$/.exec(key) ?? [];
  const [first, last] = [Number(from), Number(to)];
  return first <= last && last <= 4094 ? [first, last] : null;
}

/** Not in 0.0.0.0/8 or 127.0.0.0/8, and below the groups. */
function isUnicastIpv4(address: string): boolean {
  const first = parseInt(address);
  return isIPv4(address) && first !== 0 && first !== 127 && first < 224;
}

const vlanKey = z.string().refine((key) => vlanRange(key) !== null, {
  error: "is not a VLAN; write one from 1 to 4094, or a range such as 20-29",
});

export const evpnSection = z.strictObject({
  address: ipAddress
    .refine(isUnicastIpv4, { error: "cannot be a tunnel address; write an IPv4 unicast address" })
    .describe("The tunnel address, the same on every system of the portal."),
  vnis: z
    .record(vlanKey, integer(1, LARGEST_VNI))
    .refine((map) => Object.keys(map).length > 0, {
      error: "is empty; map a VLAN to its VNI, as in { 10: 10010 }",
    })
    .describe("The VNI of each VLAN that crosses the fabric; a range of VLANs counts up from its VNI."),
  uplinks: z.array(interfaceName).min(1).max(64).describe("The routed interfaces that lead to the underlay."),
  mtu: integer(1280, 9216).default(1500).describe("The MTU of the VLANs; the underlay needs 50 more."),
  "storm-control": guardKeys["storm-control"].describe("Limits on floods from the fabric; none if left out."),
});

export type EvpnConfig = z.output<typeof evpnSection>;

export interface Mapping {
  vlan: number;
  vni: number;
  /** Its key in `vnis`. */
  key: string;
}

/** In the order of the VLANs. */
export function mappingsOf({ vnis }: EvpnConfig): Mapping[] {
  const mappings = Object.entries(vnis).flatMap(([key, vni]) => {
    const [first, last] = vlanRange(key) ?? [1, 0];
    return Array.from({ length: last - first + 1 }, (_, step) => ({
      vlan: first + step,
      vni: vni + step,
      key,
    }));
  });
  return mappings.sort((a, b) => a.vlan - b.vlan);
}

/** What the systems of a portal compare. A map that is too long to show goes by its digest. */
export function evpnSettings(evpn: EvpnConfig | undefined): Record<string, string> {
  if (evpn === undefined) return {};
  const map = mappingsOf(evpn)
    .map(({ vlan, vni }) => `${vlan}: ${vni}`)
    .join(", ");
  const digest = (): string =>
    `a map with digest ${createHash("sha256").update(map).digest("hex").slice(0, 16)}`;
  return { "evpn.address": evpn.address, "evpn.vnis": map.length <= LONGEST_SETTING ? map : digest() };
}
