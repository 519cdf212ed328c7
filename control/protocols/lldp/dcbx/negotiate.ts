/** DCBX on one port: from its configuration and its peer's TLVs to the operational values and the TLVs to send. */
import type { Mac } from "../../../base/wire/mac.js";
import type { DcbxConfig, PfcConfig } from "./config.js";
import type { DcbSettings } from "./device.js";
import { type EtsExchange, option1Ets, option2Ets, ratifiedEts } from "./ets.js";
import type { Handshake } from "./handshake.js";
import { type Application, type EtsTables, type PfcConfiguration, pfcFault } from "./parameters.js";
import { informational, type Outcome, symmetric } from "./passing.js";
import { type DcbxTlvs, in2009Dialect } from "./tlvs.js";

export interface Peer {
  tlvs: DcbxTlvs;
  /** The source addresses of its LLDPDUs and of ours, which break a tie. */
  mac: Mac;
  ownMac: Mac;
}

export interface Negotiation {
  remote: DcbxTlvs;
  send: DcbxTlvs;
  ets?: EtsExchange;
  pfc?: Outcome<number[]>;
  applications?: Outcome<Application[]>;
}

function passEts(
  config: DcbxConfig,
  remote: DcbxTlvs,
  handshake: Handshake<number[]>,
): EtsExchange | undefined {
  const pass = { ieee: ratifiedEts, "2009-option-1": option1Ets, "2009-option-2": option2Ets }[
    config.dialect
  ];
  return config.ets && pass(config.ets, remote, handshake);
}

function yieldsInTie(config: PfcConfig, peer: Peer): boolean {
  return config["both-willing"] === "lower-mac-adopts" ? peer.ownMac < peer.mac : peer.ownMac > peer.mac;
}

function passPfc(
  config: PfcConfig,
  ratified: boolean,
  peer: Peer | null,
  ets?: EtsTables,
): Outcome<number[]> {
  const fault = (priorities: number[]): string | null => pfcFault(priorities, config.capability, ets);
  const theirs = peer?.tlvs.pfc;
  return symmetric(
    { admin: config.priorities, willing: config.willing, fault },
    theirs && { willing: theirs.willing, value: theirs.priorities },
    ratified && peer !== null && yieldsInTie(config, peer), // The 2009 framework has no tie-break.
  );
}

/** The 2009 layout has no MACsec bit, and three bits for the capability. */
function pfcTlv(config: PfcConfig, ratified: boolean, priorities: number[]): PfcConfiguration {
  const { willing, capability, "macsec-bypass": bypass } = config;
  return {
    willing,
    capability: ratified ? capability : capability & 7,
    "macsec-bypass": ratified && bypass,
    priorities,
  };
}

/** A neighbour's TLVs, as a port with this configuration reads them. */
export function asHeard(config: DcbxConfig | undefined, tlvs: DcbxTlvs): DcbxTlvs {
  return config === undefined || config.dialect === "ieee" ? tlvs : in2009Dialect(tlvs);
}

export function negotiate(
  config: DcbxConfig,
  peer: Peer | null,
  handshake: Handshake<number[]>,
): Negotiation {
  const remote = asHeard(config, peer?.tlvs ?? {});
  const ratified = config.dialect === "ieee";
  const ets = passEts(config, remote, handshake);
  const pfc = config.pfc && passPfc(config.pfc, ratified, peer, ets?.outcome.operational);
  const applications = config.applications && informational<Application[]>(config.applications);
  const send = {
    ...ets?.send,
    pfc: config.pfc && pfc && pfcTlv(config.pfc, ratified, pfc.operational),
    applications: applications?.operational,
  };
  return { remote, send, ets, pfc, applications };
}

export function settingsOf(config: DcbxConfig, { ets, pfc, applications }: Negotiation): DcbSettings {
  const bypass = config.pfc?.["macsec-bypass"] ?? false;
  return {
    ...(pfc && { pfc: { priorities: pfc.operational, "macsec-bypass": bypass } }),
    ...(ets && { ets: ets.outcome.operational }),
    ...(applications && { applications: applications.operational }),
  };
}
