/** Finds the largest frame that each end takes, and the largest that it forwards in XDP. */
import { ETHERNET_HEADER, EtherType, VLAN_TAG } from "../../base/wire/ethernet.js";
import { headersOutOfReach } from "../../kernel/nics/drivers.js";
import type { End } from "./end.js";
import { plainBody } from "./frames.js";
import { fail, type Finding, pass, warn } from "./report.js";
import type { Wire } from "./wire.js";

/** Each step can cost a link negotiation, so only these are tried: jumbo frames, and the limits of drivers' buffers. */
const MTUS = [9216, 9000, 3498, 3046, 2030, 1600, 1500];

interface Limits {
  any?: number;
  xdp?: number;
  /** What was wrong with XDP at the MTU before that. */
  trouble?: string;
  remedy?: string | null;
}

const lengthAt = (mtu: number): number => mtu + ETHERNET_HEADER + VLAN_TAG;
const bodyAt = (mtu: number): Buffer => plainBody(lengthAt(mtu), [[EtherType.cTag, 10]]);

/** Null if XDP forwards the frame. */
async function xdpTrouble(wire: Wire, end: End, mtu: number): Promise<string | null> {
  if (!end.runsXdp) return "its driver refuses XDP";
  const [fate = "lost"] = await wire.send(end, "bounce", [bodyAt(mtu)]);
  if (typeof fate === "string") return `frames that XDP sends are ${fate}`;
  return fate.xdp?.sawHeaders ? null : "XDP cannot read the headers";
}

function findingOf({ name }: End, { any, xdp, trouble, remedy }: Limits, triedXdp: boolean): Finding {
  if (any === undefined)
    return fail(`a tagged frame of ${lengthAt(1500)} octets does not arrive`, "try another cable");
  const largest = `${lengthAt(any)} octets (MTU ${any})`;
  if (!triedXdp || xdp === any) return pass(`${largest}, in ${triedXdp ? "XDP" : "tc"}`);
  const inXdp = xdp === undefined ? "none" : `${lengthAt(xdp)} (MTU ${xdp})`;
  return warn(
    `${largest} in tc, ${inXdp} in XDP; above that ${trouble}`,
    remedy ?? `for a larger MTU than ${xdp ?? 1500}, set interfaces.${name}.path to tc`,
  );
}

/** `inXdp` lists the ends on which XDP works at all. It leaves the MTUs changed. */
export async function checkLargestFrame(
  wire: Wire,
  program: number,
  inXdp: ReadonlySet<End>,
): Promise<Map<End, Finding>> {
  const limits = new Map<End, Limits>(wire.ends.map((end) => [end, {}]));
  const open = (): [End, Limits][] =>
    [...limits].filter(([end, { any, xdp }]) => (inXdp.has(end) ? xdp : any) === undefined);
  for (const mtu of MTUS) {
    if (open().length === 0) break;
    if (wire.setMtu(mtu) !== null) continue;
    for (const end of inXdp) end.attach(program);
    // Where a frame's arrival is known and XDP is refused, there is nothing to wait for the link for.
    if (open().some(([end, { any }]) => any === undefined || end.runsXdp)) await wire.recover();
    for (const [end, found] of open()) {
      if (found.any === undefined && typeof (await wire.send(end, "look", [bodyAt(mtu)]))[0] !== "string")
        found.any = mtu;
      if (found.any === undefined || !inXdp.has(end)) continue;
      const trouble = await xdpTrouble(wire, end, mtu);
      if (trouble === null) found.xdp = mtu;
      else Object.assign(found, { trouble, remedy: headersOutOfReach(end.nic, end.link) });
    }
  }
  return new Map([...limits].map(([end, found]) => [end, findingOf(end, found, inXdp.has(end))]));
}
