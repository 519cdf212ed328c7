/** Port and gateway algorithms: their identifiers, classifiers and service-ID maps. */
import { createHash } from "node:crypto";
import { type Classifier, OTHER_SERVICES } from "../../base/model/forwarding.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import type { AlgorithmName, ServiceMapConfig } from "./config.js";
import { expandRanges } from "./ranges.js";

export const UNSPECIFIED_ALGORITHM = 0x0080c200;
export const ZERO_DIGEST = "0".repeat(32);

const THROUGH_SERVICE_MAP = 0x80;
/** In the order of their octets. */
const NAMES = ["unspecified", "c-vid", "s-vid", "i-sid", "te-sid", "flow-hash"];

type ServiceMap = ReadonlyMap<number, number> | null;

export function serviceMapOf(entries: ServiceMapConfig): ServiceMap {
  const pairs = entries.flatMap(({ services, conversation }) =>
    expandRanges(services).map((service) => [service, conversation] as const),
  );
  return pairs.length === 0 ? null : new Map(pairs);
}

export function serviceConversation(serviceMap: ServiceMap, service: number): number {
  return serviceMap?.get(service) ?? service % CONVERSATIONS;
}

export function classifierOf(
  algorithm: Exclude<AlgorithmName, "unspecified">,
  entries: ServiceMapConfig,
): Classifier {
  return algorithm === "flow-hash"
    ? { algorithm, seed: 0 }
    : { algorithm, serviceMap: serviceMapOf(entries) };
}

/** The highest conversation that the map does not use; null if it uses all. */
export function spareConversation(entries: ServiceMapConfig): number | null {
  const used = new Set(entries.map(({ conversation }) => conversation));
  for (let id = CONVERSATIONS - 1; id >= 0; id--) if (!used.has(id)) return id;
  return null;
}

/** Gives one conversation to every service that the classifier's map lacks. */
export function withDefault(classifier: Classifier, conversation: number): Classifier {
  if (classifier.algorithm === "flow-hash") return classifier;
  return { ...classifier, serviceMap: new Map(classifier.serviceMap).set(OTHER_SERVICES, conversation) };
}

export function algorithmId(classifier: Classifier | null): number {
  if (classifier === null) return UNSPECIFIED_ALGORITHM;
  const mapped = classifier.algorithm !== "flow-hash" && classifier.serviceMap !== null;
  return UNSPECIFIED_ALGORITHM + NAMES.indexOf(classifier.algorithm) + (mapped ? THROUGH_SERVICE_MAP : 0);
}

/** For `show`: the name of any identifier, a partner's included. */
export function algorithmName(id: number): string {
  const name = id >>> 8 === UNSPECIFIED_ALGORITHM >>> 8 ? NAMES[id & (THROUGH_SERVICE_MAP - 1)] : undefined;
  if (name === undefined) return `0x${id.toString(16).padStart(8, "0")}`;
  return id & THROUGH_SERVICE_MAP ? `${name}+service-map` : name;
}

function serviceMapDigest(serviceMap: ReadonlyMap<number, number>): string {
  const pairs = [...serviceMap].sort((a, b) => a[1] - b[1] || a[0] - b[0]);
  const bytes = Buffer.alloc(4 * pairs.length + 2 * CONVERSATIONS);
  for (let conversation = 0, next = 0, offset = 0; conversation < CONVERSATIONS; conversation++) {
    for (let pair = pairs[next]; pair?.[1] === conversation; pair = pairs[++next]) {
      offset = bytes.writeUInt32BE(pair[0], offset);
    }
    offset = bytes.writeUInt16BE(conversation, offset);
  }
  return createHash("md5").update(bytes).digest("hex");
}

/** As the IEEE's YANG models have it: zero unless a service map is used. */
export function serviceDigest(classifier: Classifier | null): string {
  const serviceMap = classifier?.algorithm === "flow-hash" ? null : (classifier?.serviceMap ?? null);
  return serviceMap === null ? ZERO_DIGEST : serviceMapDigest(serviceMap);
}

/**
 * Releases up to 0.2.0 mark their flow hash and their use of unmapped I-SIDs with a digest of their own, and agree
 * with no other. Null for the algorithms that they send the standard's digest for.
 */
export function ruleDigest(classifier: Classifier | null): string | null {
  const marked =
    classifier?.algorithm === "flow-hash" || (classifier?.algorithm === "i-sid" && !classifier.serviceMap);
  return marked ? createHash("md5").update(`xlag ${classifier.algorithm} 1`).digest("hex") : null;
}
