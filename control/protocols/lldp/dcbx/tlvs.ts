/** The DCBX TLVs. The 2009 layouts reuse the ratified subtypes, and differ from them in length. */
import { codeOfName, nameOfCode } from "../../../base/wire/codes.js";
import { type Extension, ieee8021, type Tlv } from "../wire/tlv.js";
import {
  ALGORITHM_CODES,
  type Application,
  EACH_PRIORITY,
  type EtsConfiguration,
  type EtsTables,
  type PfcConfiguration,
  PRIORITIES,
  prioritiesIn,
  priorityMask,
  SELECTOR_CODES,
} from "./parameters.js";

const Subtype = { etsConfiguration: 9, etsRecommendation: 10, pfc: 11, applications: 12 } as const;
const WILLING = 0x80;
const SHAPER = 0x40;
const MACSEC_BYPASS = 0x40;

export interface DcbxTlvs {
  "ets-configuration"?: EtsConfiguration;
  "ets-recommendation"?: EtsTables;
  pfc?: PfcConfiguration;
  applications?: Application[];
  /** Option 1's Configuration TLV. */
  "ets-configuration-2009"?: { willing: boolean; "priority-classes": number[]; bandwidth: number[] };
  /** Option 1's Recommendation TLV or Option 2's only TLV: the dialect says what the flags mean. */
  "ets-bandwidth-2009"?: { flags: number; bandwidth: number[] };
}

function readClasses(data: Buffer): number[] {
  const nibbles = data.readUInt32BE(1);
  return EACH_PRIORITY.map((priority) => (nibbles >>> (28 - 4 * priority)) & 0xf);
}

function classOctets(classes: readonly number[]): number[] {
  return [0, 2, 4, 6].map((priority) => ((classes[priority] ?? 0) << 4) | (classes[priority + 1] ?? 0));
}

function readTables(data: Buffer): EtsTables {
  return {
    "priority-classes": readClasses(data),
    bandwidth: [...data.subarray(5, 13)],
    algorithms: [...data.subarray(13, 21)].map((code) => nameOfCode(ALGORITHM_CODES, code)),
  };
}

function tableOctets(tables: EtsTables): number[] {
  const algorithms = tables.algorithms.map((algorithm) => codeOfName(ALGORITHM_CODES, algorithm));
  return [...classOctets(tables["priority-classes"]), ...tables.bandwidth, ...algorithms];
}

function readEtsConfiguration(data: Buffer): DcbxTlvs | null {
  if (data.length !== 13 && data.length < 21) return null;
  const flags = data.readUInt8(0);
  if (data.length === 13) {
    const tables = { "priority-classes": readClasses(data), bandwidth: [...data.subarray(5)] };
    return { "ets-configuration-2009": { willing: (flags & 1) !== 0, ...tables } };
  }
  const abilities = { classes: flags & 7 || PRIORITIES, "credit-based-shaper": (flags & SHAPER) !== 0 };
  return { "ets-configuration": { willing: (flags & WILLING) !== 0, ...abilities, ...readTables(data) } };
}

function readEtsRecommendation(data: Buffer): DcbxTlvs | null {
  if (data.length >= 21) return { "ets-recommendation": readTables(data) };
  if (data.length !== 9) return null;
  return { "ets-bandwidth-2009": { flags: data.readUInt8(0), bandwidth: [...data.subarray(1)] } };
}

function readPfc(data: Buffer): DcbxTlvs | null {
  if (data.length < 2) return null;
  const flags = data.readUInt8(0);
  return {
    pfc: {
      willing: (flags & WILLING) !== 0,
      "macsec-bypass": (flags & MACSEC_BYPASS) !== 0,
      capability: flags & 0xf,
      priorities: prioritiesIn(data.readUInt8(1)),
    },
  };
}

/**
 * The same TLVs as the 2009 proposal means them. Its PFC TLV has the ratified length, so only the sender's dialect
 * tells them apart. It has no MACsec bit, and three bits for the capability, in which 8 is 0.
 */
export function in2009Dialect(tlvs: DcbxTlvs): DcbxTlvs {
  const { pfc } = tlvs;
  if (pfc === undefined) return tlvs;
  return { ...tlvs, pfc: { ...pfc, "macsec-bypass": false, capability: pfc.capability & 7 || PRIORITIES } };
}

/** Without knowing the port's dialect: an ETS TLV of 2009 gives it away. */
export function inOwnDialect(tlvs: DcbxTlvs): DcbxTlvs {
  return tlvs["ets-configuration-2009"] || tlvs["ets-bandwidth-2009"] ? in2009Dialect(tlvs) : tlvs;
}

function readApplications(data: Buffer): DcbxTlvs | null {
  if (data.length % 3 !== 1) return null;
  const applications: Application[] = [];
  for (let at = 1; at < data.length; at += 3) {
    const selector = nameOfCode(SELECTOR_CODES, data.readUInt8(at) & 7);
    applications.push({ selector, protocol: data.readUInt16BE(at + 1), priority: data.readUInt8(at) >> 5 });
  }
  return { applications };
}

/** By 802.1 subtype. */
export const DCBX_READERS: ReadonlyMap<number, Extension<DcbxTlvs>> = new Map([
  [Subtype.etsConfiguration, readEtsConfiguration],
  [Subtype.etsRecommendation, readEtsRecommendation],
  [Subtype.pfc, readPfc],
  [Subtype.applications, readApplications],
]);

function applicationOctets({ selector, protocol, priority }: Application): number[] {
  return [(priority << 5) | codeOfName(SELECTOR_CODES, selector), protocol >> 8, protocol & 0xff];
}

export function encodeDcbx(values: DcbxTlvs): Tlv[] {
  const { "ets-configuration": ets, "ets-recommendation": recommendation, pfc, applications } = values;
  const { "ets-configuration-2009": ets2009, "ets-bandwidth-2009": bandwidth2009 } = values;
  const tlvs: Tlv[] = [];
  const add = (subtype: number, flags: number, rest: readonly number[]): void => {
    tlvs.push(ieee8021(subtype, Buffer.from([flags, ...rest])));
  };
  if (ets) {
    const flags = (ets.willing ? WILLING : 0) | (ets["credit-based-shaper"] ? SHAPER : 0) | (ets.classes & 7);
    add(Subtype.etsConfiguration, flags, tableOctets(ets));
  }
  if (recommendation) add(Subtype.etsRecommendation, 0, tableOctets(recommendation));
  if (ets2009) {
    const tables = [...classOctets(ets2009["priority-classes"]), ...ets2009.bandwidth];
    add(Subtype.etsConfiguration, Number(ets2009.willing), tables);
  }
  if (bandwidth2009) add(Subtype.etsRecommendation, bandwidth2009.flags, bandwidth2009.bandwidth);
  if (pfc) {
    const flags = (pfc.willing ? WILLING : 0) | (pfc["macsec-bypass"] ? MACSEC_BYPASS : 0) | pfc.capability;
    add(Subtype.pfc, flags, [priorityMask(pfc.priorities)]);
  }
  if (applications) add(Subtype.applications, 0, applications.flatMap(applicationOctets));
  return tlvs;
}
