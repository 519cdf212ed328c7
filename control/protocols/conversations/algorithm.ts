/** Port and gateway algorithms: their identifiers, classifiers and service-ID maps. */
import { createHash } from "node:crypto";
import type { Classifier } from "../../base/model/forwarding.js";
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

/**
 * The standard leaves open how a flow is hashed and how an unmapped I-SID becomes a conversation. Our own
 * rules get a digest of their own, so that a partner with other rules never seems to agree.
 */
export function serviceDigest(classifier: Classifier | null): string {
  if (classifier === null) return ZERO_DIGEST;
  if (classifier.algorithm !== "flow-hash" && classifier.serviceMap !== null) {
    return serviceMapDigest(classifier.serviceMap);
  }
  if (classifier.algorithm === "c-vid" || classifier.algorithm === "s-vid") return ZERO_DIGEST;
  return createHash("md5").update(`xlag ${classifier.algorithm} 1`).digest("hex");
}
