/** The LLDPDUs that we send. */
import type { LinkStatus } from "../../base/model/events.js";
import { encodeEthernet, ETHERNET_HEADER, EtherType, VLAN_TAG } from "../../base/wire/ethernet.js";
import { type Mac, macToNumber } from "../../base/wire/mac.js";
import { WITNESS_VERSION } from "../../portal/liveness/witness-codec.js";
import type { LldpConfig } from "./config.js";
import {
  AggregationStatus,
  CAPABILITIES,
  type Capability,
  CHASSIS_ID_CODES,
  NEAREST_BRIDGE,
  NUMBERING_CODES,
  PORT_ID_CODES,
  Subtype8021,
  Subtype8023,
  SubtypeXlag,
} from "./lldpdu.js";
import type { DiscoverySettings, PortSettings } from "./settings.js";
import { AddressFamily, ipOctets, textOctets } from "./wire/text.js";
import { ieee8021, joinTlvs, organizationTlv, Oui, type Tlv, TlvType, unsigned } from "./wire/tlv.js";

const FCS = 4;

/** What all ports of a system share. */
export interface LocalSystem {
  mac: Mac;
  name: string;
  lldp: LldpConfig;
  ttl: number;
  tlvs: Tlv[];
}

/** What LACP says about a member of a LAG. */
export interface Membership {
  lag: string;
  aggregated: boolean;
  portId: number;
  partner: Mac | null;
}

function prefixed(code: number, octets: Buffer): Buffer {
  return Buffer.concat([Buffer.of(code), octets]);
}

function macOctets(mac: Mac): Buffer {
  return unsigned(macToNumber(mac), 6);
}

function capabilitiesTlv({ lldp, switches, routes }: DiscoverySettings): Tlv {
  const type = lldp.topology?.["device-type"];
  const roles: Capability[] = [];
  if (type === "bridge" || switches) roles.push("bridge");
  if (type === "router" || routes) roles.push("router");
  if (roles.length === 0) roles.push("station"); // "Station only" excludes every other capability.
  const bits = unsigned(
    roles.reduce((sum, role) => sum | (1 << CAPABILITIES.indexOf(role)), 0),
    2,
  );
  return { type: TlvType.capabilities, value: Buffer.concat([bits, bits]) };
}

/** With no interface number and no OID. */
function managementTlv(address: Buffer): Tlv {
  const value = Buffer.concat([
    prefixed(address.length, address),
    prefixed(NUMBERING_CODES.unknown, Buffer.alloc(5)),
  ]);
  return { type: TlvType.managementAddress, value };
}

export function localSystem(settings: DiscoverySettings, mac: Mac, hostname: string): LocalSystem {
  const { lldp } = settings;
  const name = settings.name ?? hostname;
  const addresses = lldp["management-addresses"].map(ipOctets);
  if (addresses.length === 0) addresses.push(prefixed(AddressFamily.mac, macOctets(mac)));
  const tlvs = [
    { type: TlvType.systemName, value: textOctets(name) },
    { type: TlvType.systemDescription, value: textOctets(lldp.description) },
    capabilitiesTlv(settings),
    ...addresses.map(managementTlv),
  ];
  return { mac, name, lldp, ttl: Math.min(0xffff, Math.ceil(lldp.interval * lldp.hold) + 1), tlvs };
}

function aggregationTlv(membership: Membership | undefined): Tlv {
  const status = AggregationStatus.capable | AggregationStatus.fromAggregationPort;
  const data = membership?.aggregated
    ? prefixed(status | AggregationStatus.aggregated, unsigned(membership.portId, 4))
    : prefixed(status, unsigned(0, 4));
  return ieee8021(Subtype8021.aggregation, data);
}

export function portTlvs(
  settings: PortSettings,
  link: LinkStatus,
  membership: Membership | undefined,
): Tlv[] {
  const frameSize = Math.min(0xffff, ETHERNET_HEADER + (settings.tagged ? VLAN_TAG : 0) + link.mtu + FCS);
  return [
    { type: TlvType.portDescription, value: textOctets(settings.description) },
    ...(settings.portVlan === null ? [] : [ieee8021(Subtype8021.portVlan, unsigned(settings.portVlan, 2))]),
    ...(settings.lag === null ? [] : [aggregationTlv(membership)]),
    organizationTlv(Oui.ieee8023, Subtype8023.maxFrameSize, unsigned(frameSize, 2)),
    ...(settings.lag === null
      ? []
      : [organizationTlv(Oui.xlag, SubtypeXlag.witness, unsigned(WITNESS_VERSION, 1))]),
  ];
}

export interface Sender {
  chassis: Mac;
  port: string;
  source: Mac;
}

/** A shutdown LLDPDU has a TTL of 0 and no optional TLVs. */
export function lldpFrame({ chassis, port, source }: Sender, ttl: number, optional: readonly Tlv[]): Buffer {
  const payload = joinTlvs([
    { type: TlvType.chassisId, value: prefixed(CHASSIS_ID_CODES["mac-address"], macOctets(chassis)) },
    { type: TlvType.portId, value: prefixed(PORT_ID_CODES["interface-name"], textOctets(port)) },
    { type: TlvType.ttl, value: unsigned(ttl, 2) },
    ...optional,
  ]);
  return encodeEthernet({
    destination: NEAREST_BRIDGE,
    source,
    vlan: null,
    etherType: EtherType.lldp,
    payload,
  });
}
