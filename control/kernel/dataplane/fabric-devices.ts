/**
 * The devices that join the switch to an EVPN fabric. They outlive the daemon, and only what differs is changed.
 *
 *   xlag-evpn = xlag-trunk -> xlag-vl10 in xlag-br10, beside xlag-vx10     (and so on for each VLAN)
 *   xlag-vtep = xlag-vtep-on                                               (`=` is a veth pair)
 *
 * xlag-vtep has the tunnel address. The kernel uses it all the time, but FRR has a route to it only while
 * xlag-vtep-on is up and gives it carrier.
 */
import { type EvpnConfig, FABRIC, type Mapping, mappingsOf } from "../../portal/evpn/config.js";
import { messageOf } from "../linux/errors.js";
import { call, type Job, together } from "../linux/jobs.js";
import type { Link, LinkSettings } from "../linux/links.js";
import type { VlanSorter } from "./vlan-sorter.js";

const TRUNK = "xlag-trunk";
const VTEP = "xlag-vtep";
export const VTEP_SWITCH = "xlag-vtep-on";
const MEMBER_ALIAS = "xlag's member of the EVPN LAG";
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
  vtep: number;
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
  const own = new Set(yield* call("listOwnDevices"));
  const links = (yield* call("listLinks")).filter(({ ifindex }) => own.has(ifindex));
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

/** Throws if it cannot be made for a name that is taken. */
function* isMissing({ names }: Group, links: Links): Job<boolean> {
  if (names.every((name) => links.has(name))) return false;
  for (const name of names)
    if ((yield* call("getLink", name)) !== null) throw new Error(`${name} exists, and xlag did not make it`);
  return true;
}

function* raise(link: Link, mtu: number): Job {
  if (!link.up || link.mtu !== mtu) yield* call("setLink", link.ifindex, { ...SILENT, mtu, up: true });
}

function* markWhole(link: Link, { purpose }: Group): Job {
  if (link.alias !== purpose) yield* call("setLink", link.ifindex, { alias: purpose });
}

/** It leaves the switch up or down. */
function* ensureVtep(config: EvpnConfig, links: Links): Job<Pick<FabricDevices, "vtep" | "vtepSwitch">> {
  if (yield* isMissing(vtepGroup(config), links)) yield* call("createPair", VTEP, VTEP_SWITCH);
  const vtep = yield* linkCalled(VTEP, links);
  yield* raise(vtep, TINY_MTU);
  yield* call("addTunnelAddress", vtep.ifindex, config.address);
  const vtepSwitch = yield* linkCalled(VTEP_SWITCH, links);
  if (vtepSwitch.mtu !== TINY_MTU) yield* call("setLink", vtepSwitch.ifindex, { mtu: TINY_MTU });
  yield* markWhole(vtep, vtepGroup(config));
  return { vtep: vtep.ifindex, vtepSwitch: vtepSwitch.ifindex };
}

/** A member that the sentry has taken down is raised by whoever raises the other static members. */
function* ensureTrunk({ mtu }: EvpnConfig, links: Links): Job<{ member: number; trunk: number }> {
  const fresh = yield* isMissing(trunkGroup, links);
  if (fresh) yield* call("createPair", FABRIC.member, TRUNK);
  const [member, trunk] = [yield* linkCalled(FABRIC.member, links), yield* linkCalled(TRUNK, links)];
  if (fresh) yield* call("setLink", member.ifindex, { ...SILENT, alias: MEMBER_ALIAS, mtu, up: true });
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
  if (yield* isMissing(vlanGroup(mapping, config), links)) {
    // This is the one that can be refused, and then nothing is left to clean up.
    yield* call("createVxlan", vxlanName, mapping.vni, config.address);
    yield* call("createBridge", bridgeName);
    yield* call("createPair", portName, endName);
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
    ...(yield* ensureVtep(config, links)),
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

/** Without an `evpn` section, a user's own interface may have the member's name. */
export function isFabricMember({ alias }: Link): boolean {
  return alias?.startsWith(MEMBER_ALIAS) ?? false;
}

export function* removeFabric(): Job {
  yield* keepOnly([]);
}
