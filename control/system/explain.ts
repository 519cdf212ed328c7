/** `xlag explain`: the conversations, gateway and link that a frame gets on each LAG, and why. */
import * as z from "zod";
import { integer, ipAddress, mac, vlanId } from "../base/config/values.js";
import { conversationId, type Flow } from "../base/model/flow.js";
import { choiceFor, type Classifier, type ForwardingState, type LagPort } from "../base/model/forwarding.js";
import { type Mac, ZERO_MAC } from "../base/wire/mac.js";
import type { Config, LagConfig } from "../config/schema.js";
import { planFor } from "../protocols/conversations/plan.js";
import { gatewayReason, linkReason } from "../protocols/conversations/reasons.js";
import { ipOctets } from "../protocols/lldp/wire/text.js";

export const explainRequestSchema = z.strictObject({
  lag: z.string().optional(),
  /** Each LAG's native VLAN if left out. */
  vlan: vlanId.optional(),
  /** The one for the switched tag is another name for `vlan`. */
  "s-vid": integer(0, 4095).optional(),
  "c-vid": integer(0, 4095).optional(),
  "i-sid": integer(0, 0xffffff).optional(),
  "source-mac": mac.optional(),
  "destination-mac": mac.optional(),
  "source-ip": ipAddress.optional(),
  "destination-ip": ipAddress.optional(),
  "source-port": integer(0, 65535).optional(),
  "destination-port": integer(0, 65535).optional(),
});

export type ExplainRequest = z.output<typeof explainRequestSchema>;

export interface Decision {
  algorithm: Classifier["algorithm"];
  /** Null if the algorithm hashes flows and the request names none. */
  conversation: number | null;
  /** The gateway system, or the system that has the link; null if there is none or it is not known. */
  system: Mac | null;
  local: boolean;
  why: string;
}

export interface LagExplanation {
  vlan: number;
  /** Null on a LAG without gateways: outside a DRCP portal. */
  gateway: Decision | null;
  /** `member` is null for a link of another system. */
  link: Decision & { member: string | null };
}

/** By the name of the LAG. */
export type ExplainView = Record<string, LagExplanation>;

const NEEDS_FLOW = "it depends on the flow; give both IP addresses and any ports, or both MAC addresses";

function pair<T>(what: string, source: T | undefined, destination: T | undefined): [T, T] | undefined {
  if (source !== undefined && destination !== undefined) return [source, destination];
  if (source === destination) return undefined;
  throw new Error(`give both the source and the destination ${what}`);
}

function ipOf(request: ExplainRequest): Flow["ip"] {
  const addresses = pair("IP address", request["source-ip"], request["destination-ip"]);
  const ports = pair("port", request["source-port"], request["destination-port"]);
  if (addresses === undefined) {
    if (ports !== undefined) throw new Error("ports need a source and a destination IP address");
    return undefined;
  }
  const octets = (address: string): Buffer => ipOctets(address.replace(/%.*/, "")).subarray(1);
  const [source, destination] = [octets(addresses[0]), octets(addresses[1])];
  if (source.length !== destination.length) throw new Error("give two IPv4 or two IPv6 addresses");
  return { source, destination, sourcePort: ports?.[0], destinationPort: ports?.[1] };
}

function flowOf(request: ExplainRequest): Flow {
  const macs = pair("MAC address", request["source-mac"], request["destination-mac"]);
  const [source, destination] = macs ?? [ZERO_MAC, ZERO_MAC];
  return {
    source,
    destination,
    sVid: request["s-vid"],
    cVid: request["c-vid"],
    iSid: request["i-sid"],
    ip: ipOf(request),
  };
}

function classify(
  classifier: Classifier,
  { flow, vid, state }: Subject,
): Pick<Decision, "algorithm" | "conversation"> {
  const { algorithm } = classifier;
  const unknown = algorithm === "flow-hash" && flow.ip === undefined && flow.source === ZERO_MAC;
  return { algorithm, conversation: unknown ? null : conversationId(classifier, flow, vid, state.tag) };
}

interface Subject {
  config: Config;
  state: ForwardingState;
  lag: LagConfig;
  port: LagPort;
  flow: Flow;
  /** Of the switched tag, as the frame has it on the LAG's links. */
  vid: number;
}

function explainGateway(subject: Subject): Decision | null {
  const { config, state, lag, port } = subject;
  if (port.gateway === null) return null;
  const { algorithm, conversation } = classify(port.gateway.classifier, subject);
  if (conversation === null) return { algorithm, conversation, system: null, local: false, why: NEEDS_FLOW };
  const system = choiceFor(port.gateway.systems, conversation) ?? null;
  const local = system === state.system;
  const outcome = system === null ? "none" : local ? "here" : "elsewhere";
  const why = gatewayReason(planFor(lag), conversation, config.portal?.number, outcome);
  return { algorithm, conversation, system, local, why };
}

function explainLink(subject: Subject, gateway: Decision | null): LagExplanation["link"] {
  const { state, lag, port } = subject;
  const { algorithm, conversation } = classify(port.classifier, subject);
  const nowhere = { algorithm, conversation, system: null, local: false, member: null };
  if (conversation === null) return { ...nowhere, why: NEEDS_FLOW };
  const egress = choiceFor(port.links, conversation);
  const why = linkReason(
    planFor(lag),
    port,
    conversation,
    gateway?.local === false && gateway.system !== null,
  );
  if (egress === undefined) return { ...nowhere, why };
  if ("system" in egress) return { ...nowhere, system: egress.system, why };
  return { ...nowhere, system: state.system, local: true, member: egress.member, why };
}

function whyNoLag(config: Config, { lag, vlan }: ExplainRequest): string {
  if (lag !== undefined && !Object.hasOwn(config.lags, lag)) return `there is no LAG ${lag}`;
  const frames = vlan === undefined ? "untagged frames; name a VLAN" : `VLAN ${vlan}`;
  return lag === undefined ? `no LAG carries ${frames}` : `LAG ${lag} does not carry ${frames}`;
}

/** Throws if the request is incomplete or no LAG carries the frame. */
export function explain(config: Config, state: ForwardingState, given: ExplainRequest): ExplainView {
  const request = {
    ...given,
    vlan: given.vlan ?? (given[state.tag === "s-tag" ? "s-vid" : "c-vid"] || undefined),
  };
  const flow = flowOf(request);
  const entries = state.ports.flatMap((port): [string, LagExplanation][] => {
    if (port.kind !== "lag" || port.vlans === "peer-link" || port.name !== (request.lag ?? port.name))
      return [];
    const { native, tagged } = port.vlans;
    const lag = config.lags[port.name];
    const vlan = request.vlan ?? native;
    if (lag === undefined || vlan === null || (vlan !== native && !tagged.includes(vlan))) return [];
    const subject = { config, state, lag, port, flow, vid: vlan === native ? 0 : vlan };
    const gateway = explainGateway(subject);
    return [[port.name, { vlan, gateway, link: explainLink(subject, gateway) }]];
  });
  if (entries.length === 0) throw new Error(whyNoLag(config, request));
  return Object.fromEntries(entries);
}
