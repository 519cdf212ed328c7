/** Where drivers depart from what the data plane assumes. All of it is from the source of Linux 6.12. */
import type { Nic } from "../linux/ethtool.js";
import type { Link } from "../linux/links.js";
import type { Advice } from "./advice.js";

interface Traits {
  /** Before Linux 6.3 the kernel does not say that it takes frames from XDP. */
  transmits?: true;
  /** The largest MTU at which it runs XDP, with pages of 4 kB. */
  xdpMtu?: number;
  /** It closes and opens the NIC even to replace one program with another. */
  reopens?: true;
  /** It says that it sends frames of several buffers from XDP, and sends only the first buffer. */
  truncates?: true;
  /** It leaves no room before a frame with the private flag legacy-rx, and little with pages of 8 kB or more. */
  tightHeadroom?: true;
  /** The private flag, and its value, with which the firmware keeps LLDP frames for itself. */
  firmwareLldp?: readonly [flag: string, value: boolean];
  /** What becomes of DCB while XDP runs. */
  dcbWithXdp?: "refused" | "class-0";
  /** Its application priority table takes only DSCP entries. */
  dscpOnly?: true;
  neverPromiscuous?: true;
}

const DRIVERS = new Map<string, Traits>([
  ["bnxt_en", { transmits: true, reopens: true, truncates: true }],
  ["ena", { transmits: true, neverPromiscuous: true }],
  [
    "i40e",
    { transmits: true, tightHeadroom: true, firmwareLldp: ["disable-fw-lldp", false], dcbWithXdp: "class-0" },
  ],
  [
    "ice",
    {
      transmits: true,
      tightHeadroom: true,
      firmwareLldp: ["fw-lldp-agent", true],
      dcbWithXdp: "class-0",
      dscpOnly: true,
    },
  ],
  ["igb", { transmits: true, xdpMtu: 3046, tightHeadroom: true }],
  ["igc", { transmits: true, xdpMtu: 1500, reopens: true }],
  ["ixgbe", { transmits: true, xdpMtu: 3046, tightHeadroom: true, dcbWithXdp: "refused" }],
  ["mlx5_core", { transmits: true, dcbWithXdp: "class-0", dscpOnly: true }],
  ["sfc", { transmits: true }],
  ["virtio_net", { transmits: true }],
]);

const SMALL_PAGE = 4096;
/** What mlx5 needs in a page beside the MTU: XDP's headroom, the Ethernet header, a tag, the FCS and the skb's tail. */
const MLX5_PAGE_OVERHEAD = 256 + 22 + 320;

export const traitsOf = ({ driver }: Nic): Traits => DRIVERS.get(driver) ?? {};

const setFlag = (name: string, flag: string, on: boolean): string =>
  `run "ethtool --set-priv-flags ${name} ${flag} ${on ? "on" : "off"}"`;

/** Why XDP must not run, though the driver would take it. Without headroom the kernel drops every redirected frame. */
export function xdpObstacle(nic: Nic, name: string): string | null {
  if (!traitsOf(nic).tightHeadroom || nic.flags["legacy-rx"] !== true) return null;
  return `with legacy-rx its driver leaves XDP no room to forward a frame: ${setFlag(name, "legacy-rx", false)}`;
}

/** Says why the driver refused XDP with this error, and what to do, as far as that is known. */
export function explainXdpRefusal(nic: Nic, { name, mtu, up }: Link, error: string): string {
  const { xdpMtu, dcbWithXdp } = traitsOf(nic);
  if (xdpMtu !== undefined && mtu > xdpMtu)
    return `${nic.driver} runs XDP only up to an MTU of ${xdpMtu}: lower interfaces.${name}.mtu from ${mtu}`;
  const refusal = `its driver refuses native XDP (${error})`;
  if (xdpMtu !== undefined && !up) return `${refusal} while it is down: bring it up`;
  return dcbWithXdp === "refused" ? `${refusal}: turn DCB and SR-IOV off on it` : refusal;
}

/** Why XDP, though it is attached, must pass every frame to tc. */
export function headersOutOfReach(nic: Nic, { name, mtu }: Link): string | null {
  if (nic.flags.rx_striding_rq !== true || mtu <= nic.pageSize - MLX5_PAGE_OVERHEAD) return null;
  const remedy = setFlag(name, "rx_striding_rq", false);
  return `at this MTU its striding queue puts the headers where XDP cannot read them: ${remedy}`;
}

/** How to get LLDP, and with it DCBX, from the firmware. Null if the firmware does not have it. */
export function firmwareLldpRemedy(nic: Nic, name: string): string | null {
  const [flag, value] = traitsOf(nic).firmwareLldp ?? [];
  return flag !== undefined && nic.flags[flag] === value ? setFlag(name, flag, !value) : null;
}

/** How to make the far end lose carrier when this interface is taken down. Null if nothing is known to stop that. */
export function lastingCarrierRemedy(nic: Nic, name: string): string | null {
  return nic.flags["link-down-on-close"] === false ? setFlag(name, "link-down-on-close", true) : null;
}

/** What xlag does on an interface. */
export interface Use {
  switched: boolean;
  xdp: boolean;
  lldp: boolean;
  /** It is a member of a LAG without LACP. */
  staticMember: boolean;
  dcbx: boolean;
  /** This system has a peer link. */
  portal: boolean;
}

export function* driverAdvice(nic: Nic, name: string, use: Use): Generator<Advice> {
  const { neverPromiscuous, dcbWithXdp, tightHeadroom } = traitsOf(nic);
  if (use.switched && neverPromiscuous) {
    yield {
      code: "not-promiscuous",
      problem: `${nic.driver} has no promiscuous mode, so frames for other addresses than its own never arrive`,
      remedy: "switch a VXLAN interface on top of it in its place",
    };
  }
  const remedy = use.lldp ? firmwareLldpRemedy(nic, name) : null;
  if (remedy !== null) {
    const problem =
      "its firmware keeps LLDP frames for itself, so xlag sees no neighbour and cannot run DCBX";
    yield { code: "firmware-lldp", problem, remedy };
  }
  const carrierRemedy = use.staticMember ? lastingCarrierRemedy(nic, name) : null;
  if (carrierRemedy !== null) {
    const problem =
      "its link stays up when xlag takes it down, so a static partner would go on sending to it";
    yield { code: "lasting-carrier", problem, remedy: carrierRemedy };
  }
  if (use.xdp && use.dcbx && dcbWithXdp !== undefined) {
    const problem =
      dcbWithXdp === "refused"
        ? `${nic.driver} refuses DCB while XDP is attached`
        : `${nic.driver} sends from XDP in traffic class 0 whatever the priority, so forwarding is not lossless`;
    yield { code: "dcb-with-xdp", problem, remedy: `set interfaces.${name}.path to tc` };
  }
  if (use.xdp && use.portal && tightHeadroom && nic.pageSize > SMALL_PAGE) {
    yield {
      code: "headroom",
      problem: `with large pages ${nic.driver} leaves no room for the envelope, so its frames for the peer link take tc`,
      remedy: "use a kernel with pages of 4 kB",
    };
  }
}
