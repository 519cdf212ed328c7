/** What `show portal` prints for DRCP. */
import { isDeepStrictEqual } from "node:util";
import type { Mac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { WatchView } from "../../portal/liveness/neighbour-watch.js";
import type { PortalView } from "../../portal/protocol.js";
import { algorithmName } from "../conversations/algorithm.js";
import type { DrcpSettings } from "./config.js";
import { ownedBy } from "./gateway-choice.js";
import type { GatewayMode } from "./gateway-mode.js";
import { type Ipp, portalId } from "./ipp.js";
import { DEGRADATIONS, type LagFunction } from "./lag-function.js";
import type { PortalState, PortalSystem } from "./portal-state.js";
import type { Differ } from "./records.js";
import type { DistributedRelay } from "./relay.js";
import { partnerText, type Share, sharesOf } from "./shares.js";
import type { Topology, TopologyError } from "./topology.js";
import { EMPTY_VECTOR, vectorText } from "./vector.js";

/** One system's values for a LAG. Sets of VLANs and conversations read like `0,10-13`. */
export interface ShareView {
  number: number;
  vlans: string;
  "native-vlan": number | null;
  mtu: number | null;
  partner: string | null;
  "port-algorithm": string;
  "link-map-digest": string;
  "service-map-digest": string;
  "gateway-algorithm": string;
  "gateway-map-digest": string;
  "gateway-service-map-digest": string;
  "discard-wrong-conversation": boolean;
  "active-links": readonly number[];
  "gateway-enabled": string;
  "gateway-last-resort": boolean;
  "gateway-conversations": string;
  differ: string[];
  /** Its Differ flags, or the gateway vector it echoes, show that it has not seen our latest data. */
  stale: boolean;
}

/** The values that should be the same on every system. */
const COMPARED = [
  "vlans",
  "native-vlan",
  "mtu",
  "partner",
  "port-algorithm",
  "link-map-digest",
  "service-map-digest",
  "gateway-algorithm",
  "gateway-map-digest",
  "gateway-service-map-digest",
  "discard-wrong-conversation",
] as const;

export interface LagView {
  id: number;
  hold: string | null;
  "gateway-mode": GatewayMode;
  "shared-link-map": boolean;
  mismatches: (keyof ShareView)[];
  degradations: string[];
  systems: ShareView[];
}

export interface SystemView {
  number: number;
  mac: Mac;
  /** The peer link that leads there; null for this system. */
  via: string | null;
  relayed: boolean;
  admitted: boolean;
  "gateway-operational": boolean;
  "gateway-sequence": number | null;
  /** Our gateway sequence number as that system last saw it. */
  "echoed-sequence": number | null;
  "gateway-sync": boolean;
  "carry-network": boolean | null;
}

export interface PeerLinkView {
  state: ReturnType<Ipp["state"]>;
  neighbor: Mac | null;
  "neighbor-number": number | null;
  error: string | null;
  counters: Ipp["counters"];
}

export interface DrcpView extends PortalView, WatchView {
  protocol: "drcp";
  topology: Topology;
  "error-code": TopologyError["code"] | "split-brain" | null;
  "error-port": string | null;
  number: number;
  "portal-mac": Mac;
  /** What partners see: the portal's MAC, or this system's own. */
  "system-id-mac": Mac;
  warnings: string[];
  systems: SystemView[];
  "gateway-history": number[];
  "peer-links": Record<string, PeerLinkView>;
  lags: Record<string, LagView>;
  /** The ids of LAGs that only other systems have. */
  "foreign-lags": number[];
}

interface Sources {
  settings: DrcpSettings;
  state: PortalState;
  relay: DistributedRelay;
  ipps: readonly Ipp[];
  admitted: readonly Mac[];
  actor: SystemId;
  mtuProblems: readonly string[];
  watch: WatchView;
}

const DIFFER_NAMES: Record<keyof Differ, string> = {
  portAlgorithm: "port-algorithm",
  portDigest: "port-digest",
  gatewayAlgorithm: "gateway-algorithm",
  gatewayDigest: "gateway-digest",
};

/** The texts of the flags that are set. */
function whereDiffers(differ: Differ, texts = DIFFER_NAMES): string[] {
  return (Object.keys(texts) as (keyof Differ)[]).flatMap((flag) => (differ[flag] ? [texts[flag]] : []));
}

function echoedSequence(system: PortalSystem, { home }: PortalState): number | null {
  return system.get("system")?.sequences[home.number - 1] || null;
}

function shareView(
  { system, config, ports, gateway }: Share,
  lag: LagFunction,
  state: PortalState,
): ShareView {
  const { id } = lag.local;
  const echoed = state.history.find(({ sequence }) => sequence === echoedSequence(system, state));
  const staleVector = echoed?.vectors.get(id) !== state.home.get("gateway", id)?.enabled;
  return {
    number: system.number,
    vlans: vectorText(system.get("vlans", id) ?? EMPTY_VECTOR),
    "native-vlan": config.nativeVlan,
    mtu: ports.mtu,
    partner: partnerText(ports.partner),
    "port-algorithm": algorithmName(config.port.algorithm),
    "link-map-digest": config.port.mapDigest,
    "service-map-digest": config.port.serviceDigest,
    "gateway-algorithm": algorithmName(config.gateway.algorithm),
    "gateway-map-digest": config.gateway.mapDigest,
    "gateway-service-map-digest": config.gateway.serviceDigest,
    "discard-wrong-conversation": ports.discardWrong,
    "active-links": ports.advert.activeLinks,
    "gateway-enabled": vectorText(gateway.enabled),
    "gateway-last-resort": gateway.lastResort,
    "gateway-conversations": vectorText(ownedBy(lag.owners, system.number)),
    differ: whereDiffers(ports.differ),
    stale: staleVector || !isDeepStrictEqual(ports.differ, lag.differ),
  };
}

function mismatchesOf(systems: readonly ShareView[], sharedLinkMap: boolean): LagView["mismatches"] {
  const mismatches: LagView["mismatches"] = COMPARED.filter((field) => {
    const values = new Set(systems.map((system) => system[field]));
    // These two are null only while they are not known.
    if (field === "partner" || field === "mtu") values.delete(null);
    return values.size > 1;
  });
  const links = systems.flatMap((system) => system["active-links"]);
  return sharedLinkMap && new Set(links).size < links.length ? [...mismatches, "active-links"] : mismatches;
}

function lagView(lag: LagFunction, state: PortalState): LagView {
  const systems = sharesOf(state.systems, lag.local.id).map((share) => shareView(share, lag, state));
  const sharedLinkMap = lag.directive?.sharedLinkMap ?? false;
  return {
    id: lag.local.id,
    hold: lag.directive?.hold ?? null,
    "gateway-mode": lag.mode,
    "shared-link-map": sharedLinkMap,
    mismatches: mismatchesOf(systems, sharedLinkMap),
    degradations: whereDiffers(lag.differ, DEGRADATIONS),
    systems,
  };
}

function systemView(system: PortalSystem, { state, admitted }: Sources): SystemView {
  const record = system.get("system");
  return {
    number: system.number,
    mac: system.mac,
    via: system.route?.via ?? null,
    relayed: system.route?.relayed ?? false,
    admitted: system === state.home || admitted.includes(system.mac),
    "gateway-operational": record?.gatewayOperational ?? false,
    "gateway-sequence": record?.sequences[system.number - 1] ?? null,
    "echoed-sequence": echoedSequence(system, state),
    "gateway-sync": state.agrees(system),
    "carry-network": record?.carryNetwork ?? null,
  };
}

function peerLinkView(ipp: Ipp, now: number): PeerLinkView {
  const unanswered = ipp.unanswering && `${ipp.unanswering.mac} does not answer probes`;
  return {
    state: ipp.state(now),
    neighbor: ipp.neighbour?.mac ?? null,
    "neighbor-number": ipp.inbox.store.get("path", 0)?.hops[0]?.number ?? null,
    error: ipp.obstacle?.reason ?? unanswered,
    counters: { ...ipp.counters },
  };
}

export function drcpView(sources: Sources, now: number): DrcpView {
  const { settings, state, relay, watch } = sources;
  const { topology, error } = state.survey;
  const split = watch.lost.filter(({ verdict }) => verdict === "split-brain").map(({ system }) => system);
  const splitText = split.length > 0 ? `split brain: only the keepalive reaches ${split.join(", ")}` : null;
  const systems = state.systems.map((system) => systemView(system, sources));
  const carryDiffers = new Set(systems.map((system) => system["carry-network"])).size > 1;
  return {
    protocol: "drcp",
    state: systems.length > 1 && systems.every(({ admitted }) => admitted) ? "formed" : "stand-alone",
    error: error?.text ?? splitText,
    topology,
    "error-code": error?.code ?? (splitText === null ? null : "split-brain"),
    "error-port": error?.port ?? null,
    number: state.home.number,
    "portal-mac": portalId(settings).mac,
    "system-id-mac": sources.actor.mac,
    ...watch,
    warnings: [
      ...sources.mtuProblems,
      ...(carryDiffers ? ["portal.carry-network differs between the systems"] : []),
    ],
    systems,
    "gateway-history": state.history.map(({ sequence }) => sequence),
    "peer-links": Object.fromEntries(sources.ipps.map((ipp) => [ipp.name, peerLinkView(ipp, now)])),
    lags: Object.fromEntries(
      [...relay.functions.values()].map((lag) => [lag.local.name, lagView(lag, state)]),
    ),
    "foreign-lags": [...relay.foreignLags.keys()].sort((a, b) => a - b),
  };
}
