/** How the systems find a LAG's gateways when they cannot all read them from one gateway map. */
import type { Classifier, Gateway } from "../../base/model/forwarding.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import { algorithmId, classifierOf } from "../conversations/algorithm.js";
import {
  allTo,
  byChosenVectors,
  bySingleGateway,
  type Candidate,
  NOBODY,
  type Owners,
} from "./gateway-choice.js";
import { gatewayTable } from "./handover.js";
import type { Conditions } from "./lag-function.js";
import { differences, type Share } from "./shares.js";

/** "map": all have the same one. "vectors": they tell each other their choices. "single": one takes all. */
export type GatewayMode = "map" | "vectors" | "single";

/** Those that a system can apply knowing only their identifiers. */
const PLAIN_CLASSIFIERS = (["c-vid", "s-vid", "i-sid", "flow-hash"] as const).map((name) =>
  classifierOf(name, []),
);
const ANY_CLASSIFIER = classifierOf("c-vid", []);

function plainClassifier([share]: readonly Share[]): Classifier | undefined {
  return PLAIN_CLASSIFIERS.find((classifier) => algorithmId(classifier) === share?.config.gateway.algorithm);
}

export function gatewayMode(shares: readonly Share[], portalSize: number): GatewayMode {
  const { gatewayAlgorithm, gatewayDigest } = differences(shares);
  // A system without the LAG must find the gateways too, and it has no service map to do so with.
  if (gatewayAlgorithm || (shares.length < portalSize && plainClassifier(shares) === undefined))
    return "single";
  return gatewayDigest ? "vectors" : "map";
}

export function candidatesOf(shares: readonly Share[], operational: readonly number[]): Candidate[] {
  return shares.flatMap(({ system: { number }, gateway }) =>
    operational.includes(number) ? [{ number, ...gateway }] : [],
  );
}

/** The gateways without a map. Null while a vector is missing. */
export function chosenOwners(
  lag: number,
  shares: readonly Share[],
  operational: readonly number[],
  mode: GatewayMode,
): Owners | null {
  const candidates = candidatesOf(shares, operational);
  if (mode === "single") return bySingleGateway(candidates);
  const chosen = shares.flatMap(({ system }) =>
    operational.includes(system.number) ? (system.get("chosen", lag) ?? []) : [],
  );
  return chosen.length < candidates.length ? null : byChosenVectors(candidates, chosen, mode === "vectors");
}

/** The gateways of a LAG that only other systems have, for a port without a native VLAN. */
export function foreignGateway(
  lag: number,
  shares: readonly Share[],
  portalSize: number,
  conditions: Conditions,
): Gateway {
  let owners =
    chosenOwners(lag, shares, conditions.operational, gatewayMode(shares, portalSize)) ?? allTo(NOBODY);
  const classifier = plainClassifier(shares) ?? ANY_CLASSIFIER;
  const native = shares[0]?.config.nativeVlan ?? 0;
  if (classifier.algorithm === "c-vid" && native < CONVERSATIONS && owners[native] !== owners[0]) {
    owners = owners.with(native, owners[0] ?? NOBODY);
  }
  return { classifier, systems: gatewayTable(owners, conditions.reachable) };
}
