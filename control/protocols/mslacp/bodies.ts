/** What follows the header in each type of packet. Octets after the known fields are ignored. */
import { LIMITS } from "../../base/model/limits.js";
import { flagAt, Reader, Writer } from "../../base/wire/octets.js";
import {
  readFdbRequest,
  readFdbSynchronisation,
  writeFdbRequest,
  writeFdbSynchronisation,
} from "../../portal/fdb/packets.js";
import type { Body, PacketType } from "./packets.js";
import {
  readConfiguration,
  readPartners,
  readReport,
  readSlaves,
  writeConfiguration,
  writePartners,
  writeReport,
  writeSlaves,
} from "./port-bodies.js";
import { readSystemHello, writeSystemHello } from "./system-bodies.js";

export function encodeBody(body: Body): Buffer {
  const out = new Writer();
  switch (body.type) {
    case "master-query-reply":
    case "master-hello":
      out.uint(2, body.rank.priority).uint(2, Number(body.rank.carrying)).uint(4, body.rank.term);
      break;
    case "key-error-reply":
      if (body.session !== null) out.uint(6, body.session);
      break;
    case "master-claim":
    case "backup-master-claim":
      out.uint(2, body.priority);
      break;
    case "backup-master-hello":
    case "slave-hello":
      out
        .uint(2, body.priority)
        .list(body.ports, (port) => writeReport(out, port))
        .uint(2, body.maxLinks ?? 0);
      break;
    case "configuration":
      writeConfiguration(out, body);
      break;
    case "partner-information":
      writePartners(out, body.ports);
      break;
    case "fdb-synchronisation":
      writeFdbSynchronisation(out, body);
      break;
    case "master-synchronisation":
      writeSlaves(out, body.slaves);
      if (body.maxLinks !== undefined) out.uint(2, body.maxLinks);
      break;
    case "system-hello":
      writeSystemHello(out, body);
      break;
    case "fdb-request":
      writeFdbRequest(out, body);
      break;
    case "challenge":
    case "challenge-reply":
      out.uint(6, body.nonce);
      break;
  }
  return out.finish();
}

/** Throws Malformed. The fields that we append to a header-only packet may be absent. */
export function decodeBody(type: PacketType, bytes: Buffer): Body {
  const input = new Reader(bytes);
  switch (type) {
    case "master-query-reply":
    case "master-hello":
      if (input.done) return { type, rank: { priority: 0, carrying: false, term: 0 } };
      return {
        type,
        rank: { priority: input.uint(2), carrying: flagAt(input.uint(2), 0), term: input.uint(4) },
      };
    case "key-error-reply":
      return { type, session: input.done ? null : input.uint(6) };
    case "master-claim":
    case "backup-master-claim":
      return { type, priority: input.done ? 0 : input.uint(2) };
    case "backup-master-hello":
    case "slave-hello":
      return {
        type,
        priority: input.uint(2),
        ports: input.list(LIMITS.membersPerLag, () => readReport(input)),
        maxLinks: input.done ? null : input.uint(2) || null,
      };
    case "configuration":
      return readConfiguration(input);
    case "partner-information":
      return { type, ports: readPartners(input) };
    case "fdb-synchronisation":
      return readFdbSynchronisation(input);
    case "master-synchronisation": {
      const [slaves, maxLinks] = [readSlaves(input), input.done ? 0 : input.uint(2)];
      return { type, slaves, ...(maxLinks > 0 && { maxLinks }) };
    }
    case "system-hello":
      return readSystemHello(input);
    case "fdb-request":
      return readFdbRequest(input);
    case "challenge":
    case "challenge-reply":
      return { type, nonce: input.uint(6) };
    default:
      return { type };
  }
}
