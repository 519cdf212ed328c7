/** Compiles a LAG's conversation settings. LAGs with equal settings share one plan, its caches and digests. */
import { byIdentity, Cache, lazy } from "../../base/model/cache.js";
import type { Classifier } from "../../base/model/forwarding.js";
import {
  algorithmId,
  classifierOf,
  ruleDigest,
  serviceDigest,
  spareConversation,
  UNSPECIFIED_ALGORITHM,
  withDefault,
} from "./algorithm.js";
import { type ConversationConfig, conversationKeys, gatewayServicesOf } from "./config.js";
import { enabledVector, gatewayDigest, gatewayListsOf, rowsOf } from "./gateway-map.js";
import { LinkMap, linkPreferencesOf } from "./link-map.js";
import { hasNonCongruent, pickingMaps } from "./picking.js";
import type { Algorithm, ConversationPlan } from "./types.js";

const KEYS = Object.keys(conversationKeys) as (keyof ConversationConfig)[];

const bySettings = new Cache<string, ConversationPlan>(256);
const linkMaps = new Cache<string, LinkMap>(256);

function algorithm<C extends Classifier | null>(
  id: number,
  classifier: C,
  computeMapDigest: () => string,
): Algorithm & { classifier: C } {
  const ofMap = lazy(computeMapDigest);
  const ofServices = lazy(() => serviceDigest(classifier));
  const ofRule = lazy(() => ruleDigest(classifier) ?? ofServices());
  return {
    id,
    classifier,
    get mapDigest() {
      return ofMap();
    },
    get serviceDigest() {
      return ofServices();
    },
    get ruleDigest() {
      return ofRule();
    },
  };
}

function portAlgorithm(config: ConversationConfig, linkMap: LinkMap): Algorithm {
  const name = config["port-algorithm"];
  const classifier = name === "unspecified" ? null : classifierOf(name, config["service-map"]);
  if (config.picking !== undefined && hasNonCongruent(config.picking)) {
    // Links follow this portal's gateways, so no partner can choose alike, even with the same settings.
    // The portal's own systems can, and the digest tells them the algorithm that the identifier hides.
    return algorithm(UNSPECIFIED_ALGORITHM, classifier, () => linkMap.digest(name));
  }
  return algorithm(algorithmId(classifier), classifier, () => linkMap.digest());
}

function compile(config: ConversationConfig): ConversationPlan {
  const picked = config.picking && pickingMaps(config.picking, config["service-map"]);
  const linkMap = picked
    ? new LinkMap(picked.links)
    : linkMaps.get(
        JSON.stringify(config["link-map"]),
        () => new LinkMap(linkPreferencesOf(config["link-map"])),
      );
  const gateways = picked?.gateways ?? gatewayListsOf(config["gateway-map"]);
  const gatewayServices = gatewayServicesOf(config);
  const mapped = classifierOf(config["gateway-algorithm"], gatewayServices);
  const discarded = config["gateway-unmapped"] === "discard" ? spareConversation(gatewayServices) : null;
  const gatewayClassifier = discarded === null ? mapped : withDefault(mapped, discarded);
  // Built now, so that no failover waits for the tables behind the default map.
  linkMap.assign([1, 2].map((number) => ({ number, system: null })));
  return {
    port: portAlgorithm(config, linkMap),
    gateway: algorithm(algorithmId(gatewayClassifier), gatewayClassifier, () => gatewayDigest(gateways)),
    discarded,
    gatewayEnabled: enabledVector(config["gateway-disabled"]),
    gatewayRows: rowsOf(gateways),
    gatewayPreference: (conversation) => gateways[conversation] ?? [],
    linkPreference: (conversation) => linkMap.preference(conversation),
    assignLinks: (links, others) => linkMap.assign(links, others),
  };
}

export const planFor = byIdentity((lag: ConversationConfig): ConversationPlan =>
  bySettings.get(JSON.stringify(KEYS.map((key) => lag[key])), () => compile(lag)),
);
