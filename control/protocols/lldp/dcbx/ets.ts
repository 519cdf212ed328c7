/** Enhanced Transmission Selection, passed asymmetrically in each of the three dialects. */
import type { EtsConfig } from "./config.js";
import { type Handshake, readFlags } from "./handshake.js";
import { algorithmsFor, etsFault, type EtsTables } from "./parameters.js";
import { asymmetric, type Local, type Outcome } from "./passing.js";
import type { DcbxTlvs } from "./tlvs.js";

const RECOMMENDATION_VALID = 0x01;

export interface EtsExchange {
  outcome: Outcome<EtsTables>;
  send: DcbxTlvs;
  /** What the peer has told us. The 2009 dialects carry only some of the tables. */
  peer: {
    willing: boolean | null;
    operational: Partial<EtsTables> | null;
    recommended: Partial<EtsTables> | null;
  };
}

export function tablesOf(ets: EtsTables): EtsTables {
  return {
    "priority-classes": ets["priority-classes"],
    bandwidth: ets.bandwidth,
    algorithms: ets.algorithms,
  };
}

export function ratifiedEts(config: EtsConfig, remote: DcbxTlvs): EtsExchange {
  const { "ets-configuration": theirs, "ets-recommendation": recommended } = remote;
  const { willing, classes, "credit-based-shaper": shaper, recommend } = config;
  const fault = (tables: EtsTables): string | null => etsFault(tables, config);
  const outcome = asymmetric({ admin: tablesOf(config), willing, fault }, recommended);
  return {
    outcome,
    send: {
      "ets-configuration": { willing, classes, "credit-based-shaper": shaper, ...outcome.operational },
      "ets-recommendation": recommend,
    },
    peer: {
      willing: theirs?.willing ?? null,
      operational: theirs ? tablesOf(theirs) : null,
      recommended: recommended ?? null,
    },
  };
}

function withBandwidth(config: EtsConfig, bandwidth: number[]): EtsTables {
  return { "priority-classes": config["priority-classes"], bandwidth, algorithms: algorithmsFor(bandwidth) };
}

/** In 2009 the parameter is the bandwidth table alone. */
function localBandwidth(config: EtsConfig): Local<number[]> {
  const fault = (bandwidth: number[]): string | null => etsFault(withBandwidth(config, bandwidth), config);
  return { admin: config.bandwidth, willing: config.willing, fault };
}

function asTables(config: EtsConfig, outcome: Outcome<number[]>): Outcome<EtsTables> {
  const operational =
    outcome.source === "peer" ? withBandwidth(config, outcome.operational) : tablesOf(config);
  return { ...outcome, operational };
}

export function option1Ets(config: EtsConfig, remote: DcbxTlvs): EtsExchange {
  const { "ets-configuration-2009": theirs, "ets-bandwidth-2009": offer } = remote;
  const recommended = offer && offer.flags & RECOMMENDATION_VALID ? offer.bandwidth : undefined;
  const outcome = asymmetric(localBandwidth(config), recommended);
  const { willing, "priority-classes": classes, recommend } = config;
  return {
    outcome: asTables(config, outcome),
    send: {
      "ets-configuration-2009": { willing, "priority-classes": classes, bandwidth: outcome.operational },
      "ets-bandwidth-2009": recommend && { flags: RECOMMENDATION_VALID, bandwidth: recommend.bandwidth },
    },
    peer: {
      willing: theirs?.willing ?? null,
      operational: theirs
        ? { "priority-classes": theirs["priority-classes"], bandwidth: theirs.bandwidth }
        : null,
      recommended: recommended ? { bandwidth: recommended } : null,
    },
  };
}

export function option2Ets(config: EtsConfig, remote: DcbxTlvs, handshake: Handshake<number[]>): EtsExchange {
  const theirs = remote["ets-bandwidth-2009"];
  const flags = theirs && readFlags(theirs.flags);
  const { outcome, message } = handshake.run(
    localBandwidth(config),
    config.recommend?.bandwidth,
    theirs && { flags: theirs.flags, value: theirs.bandwidth },
  );
  return {
    outcome: asTables(config, outcome),
    send: { "ets-bandwidth-2009": { flags: message.flags, bandwidth: message.value } },
    peer: {
      willing: flags?.willing ?? null,
      operational: theirs && !flags?.recoPresent ? { bandwidth: theirs.bandwidth } : null,
      recommended: handshake.received ? { bandwidth: handshake.received } : null,
    },
  };
}
