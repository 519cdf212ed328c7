/** What `xlag decode` says about the packets of a capture. */
import type { Mac } from "../../base/wire/mac.js";
import { type Fields, fieldsOf, outline } from "./fields.js";
import { knowsLinkType, linkLayerOf } from "./link-layer.js";
import { CaptureError, type Packet } from "./packet.js";
import { protocolOf } from "./protocols.js";

export interface Explanation {
  /** The packet's place in the file, from 1, as Wireshark numbers it. */
  frame: number;
  /** Seconds since 1970. */
  time: number | null;
  interface: string | null;
  source: Mac;
  destination: Mac | null;
  vlan: number | null;
  protocol: string;
  summary: string;
  /** Why the frame does not decode, or decodes only in part. */
  error: string | null;
  fields: Fields;
}

function explain(packet: Packet, frame: number): Explanation | null {
  const link = linkLayerOf(packet);
  const protocol = link && protocolOf(link.etherType, link.payload);
  if (!protocol) return null;
  const { source, destination, vlan } = link;
  const time = packet.time === null ? null : Math.round(packet.time * 1000) / 1e6;
  const head = { frame, time, interface: packet.interface, source, destination, vlan };

  const decoded = protocol.explain(link.payload);
  const cut = packet.frame.length < packet.length;
  const faults = [
    !decoded.ok && decoded.reason,
    cut && `the capture kept ${packet.frame.length} of ${packet.length} octets`,
  ];
  const error = faults.filter(Boolean).join("; ") || null;
  if (!decoded.ok) return { ...head, protocol: protocol.name, summary: "does not decode", error, fields: {} };
  return {
    ...head,
    protocol: decoded.value.protocol,
    summary: decoded.value.summary,
    error,
    fields: fieldsOf(decoded.value.fields),
  };
}

/** Passes over other traffic, and returns how many packets there were in all. */
export function* explainPackets(packets: Iterable<Packet>): Generator<Explanation, number> {
  let count = 0;
  let foreign: number | null = null;
  let readable = false;
  for (const packet of packets) {
    if (knowsLinkType(packet.linkType)) readable = true;
    else foreign = packet.linkType;
    const explanation = explain(packet, ++count);
    if (explanation) yield explanation;
  }
  if (foreign !== null && !readable)
    throw new CaptureError(`the capture holds link type ${foreign}, not Ethernet`);
  return count;
}

/** One flat object. No protocol has a field with the name of a common one. */
export function asRecord({ fields, ...common }: Explanation): Fields {
  return { ...common, ...fields };
}

function timeText(seconds: number | null): string | null {
  const date = new Date((seconds ?? NaN) * 1000);
  return Number.isNaN(date.getTime()) ? null : date.toISOString();
}

export function asLines(explanation: Explanation): string[] {
  const { frame, time, source, destination, vlan, protocol, summary, error, fields } = explanation;
  const head = [
    frame,
    timeText(time),
    explanation.interface,
    destination ? `${source} > ${destination}` : source,
    vlan === null ? null : `vlan ${vlan}`,
  ];
  return [
    `${head.filter((part) => part !== null).join("  ")}  ${protocol}: ${summary}`,
    ...outline(error === null ? fields : { error, ...fields }, "    "),
  ];
}
