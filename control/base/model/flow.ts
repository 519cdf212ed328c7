/** From a frame's fields to its conversation ID. bpf/switching/conversation.h computes the same. */
import type { TagKind } from "../wire/ethernet.js";
import type { Mac } from "../wire/mac.js";
import { type Classifier, OTHER_SERVICES } from "./forwarding.js";
import { CONVERSATIONS } from "./limits.js";

/** The fields of a frame that forwarding reads, the switched tag apart. */
export interface Flow {
  source: Mac;
  destination: Mac;
  /** Of a tag beneath the switched one, or in its place. */
  sVid?: number;
  cVid?: number;
  iSid?: number;
  /** Addresses of 4 or 16 octets. Only TCP and UDP have ports, and no fragment does. */
  ip?: { source: Buffer; destination: Buffer; sourcePort?: number; destinationPort?: number };
}

export function mix(state: number, word: number): number {
  const product = Math.imul(state ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

function addressHash(address: Buffer, port: number): number {
  let state = 0;
  for (let offset = 0; offset < address.length; offset += 4) state = mix(state, address.readInt32LE(offset));
  return mix(state, port);
}

function macHash(mac: Mac): number {
  const octets = Buffer.from(mac.replaceAll(":", ""), "hex");
  return addressHash(octets.subarray(0, 4), octets.readUInt16LE(4));
}

/** A sum of the two ends' hashes, so both directions of a flow share a conversation. */
export function flowHash({ source, destination, ip }: Flow): number {
  if (ip === undefined) return macHash(source) + macHash(destination);
  return addressHash(ip.source, ip.sourcePort ?? 0) + addressHash(ip.destination, ip.destinationPort ?? 0);
}

/** `vid` is the VID of the switched `tag` that the frame has on the LAG's links: 0 in the LAG's native VLAN. */
export function conversationId(
  classifier: Classifier,
  flow: Flow,
  vid: number,
  tag: TagKind = "c-tag",
): number {
  if (classifier.algorithm === "flow-hash") {
    return Math.imul(mix(flowHash(flow), classifier.seed), 0x85ebca6b) >>> 20;
  }
  const [cVid, sVid] = tag === "c-tag" ? [vid, flow.sVid] : [flow.cVid, vid];
  const service = { "c-vid": cVid, "s-vid": sVid, "i-sid": flow.iSid }[classifier.algorithm] ?? 0;
  return (
    classifier.serviceMap?.get(service) ??
    classifier.serviceMap?.get(OTHER_SERVICES) ??
    service % CONVERSATIONS
  );
}
