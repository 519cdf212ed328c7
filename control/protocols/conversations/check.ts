/** The rules that span several conversation keys of a LAG. */
import type * as z from "zod";
import { LIMITS } from "../../base/model/limits.js";
import { serviceConversation, serviceMapOf, spareConversation } from "./algorithm.js";
import {
  type AlgorithmName,
  type ConversationConfig,
  gatewayServicesOf,
  type PickingConfig,
} from "./config.js";
import { hasNonCongruent } from "./picking.js";
import { countRanges, expandRanges, type Ranges } from "./ranges.js";

interface Problem {
  path: (string | number)[];
  message: string;
}

const HIGHEST_SERVICE: Partial<Record<AlgorithmName, number>> = {
  "c-vid": 4095,
  "s-vid": 4095,
  "i-sid": 0xffffff,
};

/** A list that rotates is kept once for each of its starts. */
const LONGEST_ROTATION = 255;

function* rotationProblems({ picking, "link-map": map }: ConversationConfig): Generator<Problem> {
  const message = `too many links to take in turn; list at most ${LONGEST_ROTATION}`;
  if (countRanges(picking?.links ?? []) > LONGEST_ROTATION) yield { path: ["picking", "links"], message };
  for (const [index, { links, rotate }] of (typeof map === "string" ? [] : map).entries()) {
    if (rotate && countRanges(links) > LONGEST_ROTATION)
      yield { path: ["link-map", index, "links"], message };
  }
}

function* serviceProblems(
  path: string[],
  entries: readonly { services: Ranges }[],
  algorithm: AlgorithmName,
): Generator<Problem> {
  if (entries.length === 0) return;
  const highest = HIGHEST_SERVICE[algorithm];
  if (highest === undefined) {
    yield { path, message: `the ${algorithm} algorithm has no service IDs; choose c-vid, s-vid or i-sid` };
    return;
  }
  if (countRanges(entries.flatMap((entry) => entry.services)) > LIMITS.services) {
    yield { path, message: `too many service IDs; list at most ${LIMITS.services}` };
    return;
  }
  const seen = new Set<number>();
  for (const [index, entry] of entries.entries()) {
    const wrong = expandRanges(entry.services).find((id) => id > highest || seen.size === seen.add(id).size);
    if (wrong === undefined) continue;
    const message =
      wrong > highest
        ? `${wrong} is no ${algorithm}; use 0 to ${highest}, or choose the i-sid algorithm`
        : `service ${wrong} is listed twice; keep it in one entry`;
    yield { path: [...path, index, "services"], message };
  }
}

function* bundleProblems(config: ConversationConfig, picking: PickingConfig): Generator<Problem> {
  const serviceMap = serviceMapOf(config["service-map"]);
  const external = picking.links && new Set(expandRanges(picking.links));
  const owners = new Map<number, number>();
  for (const [index, bundle] of picking.bundles.entries()) {
    const path = ["picking", "bundles", index];
    const stranger = expandRanges(bundle.links ?? []).find((link) => external?.has(link) === false);
    if (stranger !== undefined) {
      yield { path: [...path, "links"], message: `link ${stranger} is unknown; add it to picking.links` };
    }
    for (const service of expandRanges(bundle.services)) {
      const conversation = serviceConversation(serviceMap, service);
      if ((owners.get(conversation) ?? index) !== index) {
        const message = `service ${service} shares conversation ${conversation} with an earlier bundle; give it another in service-map`;
        yield { path: [...path, "services"], message };
        break;
      }
      owners.set(conversation, index);
    }
  }
}

function* pickingProblems(config: ConversationConfig, picking: PickingConfig): Generator<Problem> {
  const algorithm = config["port-algorithm"];
  if (HIGHEST_SERVICE[algorithm] === undefined) {
    yield { path: ["port-algorithm"], message: "picking works on services; choose c-vid, s-vid or i-sid" };
    return;
  }
  if (config["gateway-algorithm"] !== algorithm) {
    const message = `picking needs one kind of service ID; set this to ${algorithm}, like port-algorithm`;
    yield { path: ["gateway-algorithm"], message };
  }
  for (const key of ["link-map", "gateway-map"] as const) {
    if (config[key] !== "spread")
      yield { path: [key], message: "picking makes this map; remove one of them" };
  }
  if (config["gateway-service-map"].length > 0) {
    yield {
      path: ["gateway-service-map"],
      message: "picking uses service-map for gateways too; remove this",
    };
  }
  if (hasNonCongruent(picking) && config["discard-wrong-conversation"] === "on") {
    const message =
      "a non-congruent service may arrive on any link; use off, or make every service congruent";
    yield { path: ["discard-wrong-conversation"], message };
  }
  const inServices = [...serviceProblems(["picking", "bundles"], picking.bundles, algorithm)];
  yield* inServices.length > 0 ? inServices : bundleProblems(config, picking);
}

function* discardProblems(config: ConversationConfig): Generator<Problem> {
  if (config["gateway-unmapped"] !== "discard") return;
  const [path, services] = [["gateway-unmapped"], gatewayServicesOf(config)];
  const key = config.picking === undefined ? "gateway-service-map" : "service-map";
  if (services.length === 0)
    yield { path, message: `this would discard every frame; list the services in ${key}` };
  else if (spareConversation(services) === null)
    yield { path, message: `the discarded services need a conversation; leave one unused in ${key}` };
}

function problemsOf(config: ConversationConfig): Problem[] {
  const inMaps = [
    ...rotationProblems(config),
    ...discardProblems(config),
    ...serviceProblems(["service-map"], config["service-map"], config["port-algorithm"]),
    ...serviceProblems(["gateway-service-map"], config["gateway-service-map"], config["gateway-algorithm"]),
  ];
  if (inMaps.length > 0 || config.picking === undefined) return inMaps;
  return [...pickingProblems(config, config.picking)];
}

/** For `superRefine` on the schema of a LAG. */
export function checkConversations(config: ConversationConfig, context: z.RefinementCtx): void {
  for (const problem of problemsOf(config)) context.addIssue({ code: "custom", ...problem });
}
