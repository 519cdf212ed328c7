/** DCBX in `show lldp`. The operational values of a feature come first, beside where they came from. */
import type { DcbxConfig } from "./config.js";
import type { DcbSettings, DeviceReport } from "./device.js";
import { type EtsExchange, tablesOf } from "./ets.js";
import type { Negotiation } from "./negotiate.js";
import { type Application, type EtsTables, type PfcConfiguration, priorityMask } from "./parameters.js";
import type { Outcome } from "./passing.js";

type Origin = Omit<Outcome<never>, "operational"> & { willing: boolean };

export interface PfcView extends Origin {
  priorities: number[];
  configured: { priorities: number[]; capability: number };
  peer: PfcConfiguration | null;
  /** The two ends pause different priorities. */
  mismatch: boolean;
}

export interface EtsView extends EtsTables, Origin {
  configured: EtsTables;
  recommend: EtsTables | null;
  peer: EtsExchange["peer"];
}

export interface DcbxView {
  dialect: DcbxConfig["dialect"];
  peer: "present" | "none" | "several";
  pfc: PfcView | null;
  ets: EtsView | null;
  applications: { entries: Application[]; peer: Application[] | null } | null;
  /** Null without `apply`. */
  device: DeviceReport | { state: "waiting"; reason: string; values: DcbSettings } | null;
}

function pfcView({ pfc: config }: DcbxConfig, { pfc, remote }: Negotiation): PfcView | null {
  if (!config || !pfc) return null;
  const { operational: priorities, ...origin } = pfc;
  const peer = remote.pfc ?? null;
  const mismatch = peer !== null && priorityMask(peer.priorities) !== priorityMask(priorities);
  return {
    priorities,
    ...origin,
    willing: config.willing,
    configured: { priorities: config.priorities, capability: config.capability },
    peer,
    mismatch,
  };
}

function etsView({ ets: config }: DcbxConfig, { ets }: Negotiation): EtsView | null {
  if (!config || !ets) return null;
  const { operational, ...origin } = ets.outcome;
  const configured = {
    willing: config.willing,
    configured: tablesOf(config),
    recommend: config.recommend ?? null,
  };
  return { ...operational, ...origin, ...configured, peer: ets.peer };
}

export function featureViews(
  config: DcbxConfig,
  negotiation: Negotiation,
): Pick<DcbxView, "pfc" | "ets" | "applications"> {
  const { applications, remote } = negotiation;
  return {
    pfc: pfcView(config, negotiation),
    ets: etsView(config, negotiation),
    applications: applications
      ? { entries: applications.operational, peer: remote.applications ?? null }
      : null,
  };
}
