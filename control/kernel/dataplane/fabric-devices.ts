/**
 * The devices that join the switch to an EVPN fabric. They outlive the daemon, and only what differs is changed.
 *
 *   xlag-evpn = xlag-trunk -> xlag-vl10 in xlag-br10, beside xlag-vx10     (and so on for each VLAN)
 *   xlag-vtep = xlag-vtep-on                                               (`=` is a veth pair)
 *
 * xlag-vtep has the tunnel address. The kernel uses it all the time, but FRR has a route to it only while
 * xlag-vtep-on is up and gives it carrier.
 */
import {
  type EvpnConfig,
  FABRIC,
  FABRIC_DEVICE,
  type Mapping,
  mappingsOf,
} from "../../portal/evpn/config.js";
import { messageOf } from "../linux/errors.js";
import { call, type Job, together } from "../linux/jobs.js";
import type { Link, LinkSettings } from "../linux/links.js";
import type { VlanSorter } from "./vlan-sorter.js";

const TRUNK = "xlag-trunk";
const VTEP = "xlag-vtep";
export const VTEP_SWITCH = "xlag-vtep-on";
/** For the ends that carry nothing. It is too small for IPv6, so they stay silent. */
const TINY_MTU = 68;
const SILENT: LinkSettings = { addressGeneration: "none", noarp: true };

export interface VlanDevices {
  bridge: number;
  port: number;
  vxlan: number;
}

/** By ifindex. */
export interface FabricDevices {
  vtepSwitch: number;
  vlans: Map<number, VlanDevices>;
  /** The VLANs whose devices could not be made, each with the reason. */
  problems: Map<number, string>;
}

type Links = ReadonlyMap<string, Link>;

/** Devices that are made and deleted together. The alias of the first says what for, and is set last. */
interface Group {
  names: readonly string[];
  purpose: string;
}

const trunkGroup: Group = { names: [TRUNK, FABRIC.member], purpose: "xlag's trunk to the EVPN bridges" };

function vtepGroup({ address }: EvpnConfig): Group {
  return { names: [VTEP, VTEP_SWITCH], purpose: `xlag's tunnel address ${address}` };
}

/** The last is the far end of the bridge's port, and only gives it carrier. */
function vlanNames(vlan: number): [bridge: string, vxlan: string, port: string, end: string] {
  return [`xlag-br${vlan}`, `xlag-vx${vlan}`, `xlag-vl${vlan}`, `xlag-end${vlan}`];
}

function vlanGroup({ vlan, vni }: Mapping, { address }: EvpnConfig): Group {
  return { names: vlanNames(vlan), purpose: `xlag's VLAN ${vlan} in VNI ${vni} from ${address}` };
}

function* ownLinks(): Job<Links> {
  const links = (yield* call("listLinks")).filter(
    ({ name, kind }) => FABRIC_DEVICE.test(name) && ["veth", "bridge", "vxlan"].includes(kind ?? ""),
  );
  return new Map(links.map((link) => [link.name, link]));
}

function* linkCalled(name: string, links: Links): Job<Link> {
  const link = links.get(name) ?? (yield* call("getLink", name));
  if (link === null) throw new Error(`${name} vanished as it was created`);
  return link;
}

/** Deletes all but the whole `groups`, and returns what is left. */
function* keepOnly(groups: readonly Group[]): Job<Links> {
  const links = yield* ownLinks();
  const isWhole = ({ names, purpose }: Group): boolean =>
    names.every((name) => links.has(name)) && links.get(names[0] ?? "")?.alias === purpose;
  const kept = new Set(groups.filter(isWhole).flatMap(({ names }) => names));
  const doomed = [...links.values()].filter(({ name }) => !kept.has(name));
  yield* call(
    "deleteLinks",
    doomed.map(({ ifindex }) => ifindex),
  );
  return new Map([...links].filter(([name]) => kept.has(name)));
}

function* raise(link: Link, mtu: number): Job {
  if (!link.up || link.mtu !== mtu) yield* call("setLink", link.ifindex, { ...SILENT, mtu, up: true });
}

function* markWhole(link: Link, { purpose }: Group): Job {
  if (link.alias !== purpose) yield* call("setLink", link.ifindex, { alias: purpose });
}

/** Returns the ifindex of its switch, which it leaves as it is. */
function* ensureVtep(config: EvpnConfig, links: Links): Job<number> {
  if (!links.has(VTEP))
    yield* call("createVeth", { name: VTEP, mtu: TINY_MTU }, { name: VTEP_SWITCH, mtu: TINY_MTU });
  const vtep = yield* linkCalled(VTEP, links);
  yield* raise(vtep, TINY_MTU);
  yield* call("addTunnelAddress", vtep.ifindex, config.address);
  yield* markWhole(vtep, vtepGroup(config));
  return (yield* linkCalled(VTEP_SWITCH, links)).ifindex;
}

/** A member that the sentry has taken down is raised by whoever raises the other static members. */
function* ensureTrunk({ mtu }: EvpnConfig, links: Links): Job<{ member: number; trunk: number }> {
  const fresh = !links.has(TRUNK);
  if (fresh) yield* call("createVeth", { name: FABRIC.member, mtu }, { name: TRUNK, mtu });
  const [member, trunk] = [yield* linkCalled(FABRIC.member, links), yield* linkCalled(TRUNK, links)];
  if (fresh) yield* raise(member, mtu);
  else if (member.mtu !== mtu) yield* call("setLink", member.ifindex, { mtu });
  yield* raise(trunk, mtu);
  // With GRO a veth takes frames from XDP. Its peer hears of that only while it is up.
  if (fresh) yield* call("setFeatures", TRUNK, { "rx-gro": true });
  yield* markWhole(trunk, trunkGroup);
  return { member: member.ifindex, trunk: trunk.ifindex };
}

function* ensureVlan(
  mapping: Mapping,
  config: EvpnConfig,
  links: Links,
  sorter: VlanSorter,
): Job<VlanDevices> {
  const [bridgeName, vxlanName, portName, endName] = vlanNames(mapping.vlan);
  if (!links.has(bridgeName)) {
    // This is the one that can be refused, and then nothing is left to clean up.
    yield* call("createVxlan", vxlanName, mapping.vni, config.address);
    yield* call("createBridge", bridgeName);
    yield* call("createVeth", { name: portName }, { name: endName, mtu: TINY_MTU });
  }
  const bridge = yield* linkCalled(bridgeName, links);
  const [vxlan, port] = [yield* linkCalled(vxlanName, links), yield* linkCalled(portName, links)];
  yield* sorter.attach("xlag_shut", bridge.ifindex, "ingress");
  yield* sorter.attach("xlag_shut", bridge.ifindex, "egress");
  yield* raise(yield* linkCalled(endName, links), TINY_MTU);
  for (const link of [port, vxlan]) {
    if (link.master !== bridge.ifindex) yield* call("joinBridge", link.ifindex, bridge.ifindex);
    yield* raise(link, config.mtu);
  }
  yield* raise(bridge, config.mtu);
  yield* markWhole(bridge, vlanGroup(mapping, config));
  return { bridge: bridge.ifindex, port: port.ifindex, vxlan: vxlan.ifindex };
}

/** Throws if the devices that all VLANs share cannot be made, or those of no VLAN can. */
export function* ensureFabric(config: EvpnConfig, tagType: number, sorter: VlanSorter): Job<FabricDevices> {
  const mappings = mappingsOf(config);
  const links = yield* keepOnly([
    trunkGroup,
    vtepGroup(config),
    ...mappings.map((each) => vlanGroup(each, config)),
  ]);
  const devices: FabricDevices = {
    vtepSwitch: yield* ensureVtep(config, links),
    vlans: new Map(),
    problems: new Map(),
  };
  function* attempt(mapping: Mapping): Job {
    try {
      devices.vlans.set(mapping.vlan, yield* ensureVlan(mapping, config, links, sorter));
    } catch (error) {
      devices.problems.set(mapping.vlan, `VNI ${mapping.vni} is refused: ${messageOf(error)}`);
    }
  }
  yield* together(mappings.map(attempt));
  if (devices.vlans.size === 0) throw new Error([...devices.problems.values()][0]);
  const { member, trunk } = yield* ensureTrunk(config, links);
  // The maps are filled first, since these programs may replace some that are forwarding.
  const ports = new Map([...devices.vlans].map(([vlan, { port }]) => [vlan, port]));
  sorter.write(ports, member, tagType);
  yield* together([...ports.values()].map((port) => sorter.attach("xlag_to_switch", port, "egress")));
  yield* sorter.attach("xlag_to_bridge", trunk, "ingress");
  return devices;
}

export function* removeFabric(): Job {
  yield* keepOnly([]);
}
