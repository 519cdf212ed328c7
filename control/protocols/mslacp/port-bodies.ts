/** The layouts of the packets that describe ports: Hellos, Configuration, Partner Information, Master Synchronisation. */
import { LIMITS } from "../../base/model/limits.js";
import { ZERO_MAC } from "../../base/wire/mac.js";
import { flagAt, Malformed, packFlags, type Reader, type Writer } from "../../base/wire/octets.js";
import type { LacpPartner } from "../../portal/protocol.js";
import {
  type Configuration,
  type PortPartner,
  type PortReport,
  type PortStatus,
  type SlaveRecord,
  SPEEDS,
} from "./packets.js";

const CONFIGURATION_KINDS = ["basic", "lacpdu"] as const;
const NO_PARTNER: LacpPartner = {
  system: { priority: 0, mac: ZERO_MAC },
  key: 0,
  portPriority: 0,
  portNumber: 0,
  state: 0,
};

function packStatus({ enabled, up, fullDuplex, speed, pointToPoint }: PortStatus): number {
  const code = SPEEDS.findLastIndex((known) => known <= speed);
  return (packFlags(fullDuplex, up, enabled) << 5) | (code << 1) | Number(pointToPoint);
}

function unpackStatus(bits: number): PortStatus {
  return {
    enabled: flagAt(bits, 7),
    up: flagAt(bits, 6),
    fullDuplex: flagAt(bits, 5),
    speed: SPEEDS[(bits >> 1) & 0xf] ?? 0,
    pointToPoint: flagAt(bits, 0),
  };
}

/** The specification has one octet for the priority, so its upper half follows in the reserved octets. */
export function writeReport(out: Writer, port: PortReport): void {
  const { number, priority, forced } = port.assigned ?? { number: 0, priority: 0, forced: 0 };
  out.uint(2, port.index).uint(1, port.priority).uint(1, packStatus(port.status));
  out.uint(1, port.priority >> 8).uint(1, packFlags(port.usable, port.distributing));
  out.uint(2, number).uint(2, priority).uint(1, forced).uint(1, 0);
}

export function readReport(input: Reader): PortReport {
  const index = input.uint(2);
  const low = input.uint(1);
  const status = unpackStatus(input.uint(1));
  const priority = (input.uint(1) << 8) | low;
  const flags = input.uint(1);
  const assigned = { number: input.uint(2), priority: input.uint(2), forced: input.uint(1) };
  input.skip(1);
  return {
    index,
    priority,
    status,
    usable: flagAt(flags, 0),
    distributing: flagAt(flags, 1),
    assigned: assigned.number === 0 ? null : assigned,
  };
}

function writePartner(out: Writer, { system, key, portPriority, portNumber, state }: LacpPartner): void {
  out.systemId(system).uint(2, key).uint(2, portPriority).uint(2, portNumber).uint(1, state);
}

function readPartner(input: Reader): LacpPartner {
  return {
    system: input.systemId(),
    key: input.uint(2),
    portPriority: input.uint(2),
    portNumber: input.uint(2),
    state: input.uint(1),
  };
}

export function writePartners(out: Writer, ports: readonly PortPartner[]): void {
  out.uint(2, 0).list(ports, ({ index, partner }) => {
    writePartner(out.uint(2, index), partner);
    out.uint(3, 0);
  });
}

export function readPartners(input: Reader): PortPartner[] {
  input.skip(2);
  return input.list(LIMITS.membersPerLag, () => {
    const port = { index: input.uint(2), partner: readPartner(input) };
    input.skip(3);
    return port;
  });
}

export function writeConfiguration(out: Writer, body: Configuration): void {
  out.uint(1, CONFIGURATION_KINDS.indexOf(body.kind)).uint(1, 0);
  if (body.kind === "basic") {
    // The operational key, then the administrative one: they never differ.
    out.list(body.ports, ({ index, number, key, forced }) =>
      out.uint(2, index).uint(2, number).uint(2, key).uint(2, key).uint(1, forced).uint(3, 0),
    );
    return;
  }
  out.list(body.ports, (port) => {
    out.uint(2, port.index).uint(2, port.systemPriority).uint(2, port.priority).uint(2, port.number);
    out.uint(1, port.actorState).uint(1, port.partnerState).uint(6, 0);
  });
}

function readPortNumber(input: Reader): number {
  const number = input.uint(2);
  if (number === 0) throw new Malformed("port number 0");
  return number;
}

export function readConfiguration(input: Reader): Configuration {
  const kind = CONFIGURATION_KINDS[input.uint(1)];
  if (kind === undefined) throw new Malformed("unknown configuration type");
  input.skip(1);
  if (kind === "basic") {
    const ports = input.list(LIMITS.membersPerLag, () => {
      const port = { index: input.uint(2), number: readPortNumber(input), key: input.uint(2) };
      input.skip(2);
      const forced = input.uint(1);
      input.skip(3);
      return { ...port, forced };
    });
    return { type: "configuration", kind, ports };
  }
  const ports = input.list(LIMITS.membersPerLag, () => {
    const port = {
      index: input.uint(2),
      systemPriority: input.uint(2),
      priority: input.uint(2),
      number: readPortNumber(input),
      actorState: input.uint(1),
      partnerState: input.uint(1),
    };
    input.skip(6);
    return port;
  });
  return { type: "configuration", kind, ports };
}

export function writeSlaves(out: Writer, slaves: readonly SlaveRecord[]): void {
  out.uint(2, 0).list(slaves, ({ system, ports }) =>
    out.systemId(system).list(ports, (port) => {
      writeReport(out, port);
      writePartner(out, port.partner ?? NO_PARTNER);
      out.uint(1, Number(port.partner !== null));
    }),
  );
}

export function readSlaves(input: Reader): SlaveRecord[] {
  input.skip(2);
  return input.list(LIMITS.systems, () => ({
    system: input.systemId(),
    ports: input.list(LIMITS.membersPerLag, () => {
      const report = readReport(input);
      const partner = readPartner(input);
      return { ...report, partner: flagAt(input.uint(1), 0) ? partner : null };
    }),
  }));
}
