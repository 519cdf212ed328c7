/** The master's decisions for the ports of one MSLAG, as a pure function of what the systems report. */
import { type Mac, macToNumber } from "../../base/wire/mac.js";
import type { LacpPartner } from "../../portal/protocol.js";
import { has } from "../lacp/pdu.js";
import { type Assignment, Forced, type PortReport } from "./packets.js";

/** A port's index is below this, so each system can have a block of port numbers to itself. */
const BLOCK = 1024;
const BLOCKS = 64;

export interface Candidate {
  readonly system: Mac;
  readonly report: PortReport;
  readonly partner: LacpPartner | null;
  /** What this master gave it before. */
  readonly previous: Assignment | undefined;
}

export interface Plan {
  readonly assignments: ReadonlyMap<Candidate, Assignment>;
  /** The System ID and key of the partner that the MSLAG aggregates with. */
  readonly partner: string | null;
}

/** It depends on nothing but the port, so masters that have never met seldom give out the same number. */
export function preferredNumber(system: Mac, index: number): number {
  return (macToNumber(system) % BLOCKS) * BLOCK + (index % BLOCK || 1);
}

/** A port keeps its number if it can, since a new one makes its partner start over. */
function numberPorts(candidates: readonly Candidate[]): Map<Candidate, number> {
  const numbers = new Map<Candidate, number>();
  const taken = new Set([undefined, 0]);
  const offer = (pick: (candidate: Candidate) => number | undefined): void => {
    for (const candidate of candidates) {
      const number = numbers.has(candidate) ? undefined : pick(candidate);
      if (number === undefined || taken.has(number)) continue;
      numbers.set(candidate, number);
      taken.add(number);
    }
  };
  offer(({ previous }) => previous?.number);
  offer(({ report }) => (report.distributing ? report.assigned?.number : undefined));
  offer(({ report }) => report.assigned?.number);
  offer(({ system, report }) => {
    let number = preferredNumber(system, report.index);
    // One more than a block is odd, so the steps reach every number.
    while (taken.has(number)) number = (number + BLOCK + 1) % (BLOCK * BLOCKS);
    return number;
  });
  return numbers;
}

function partnerOf({ partner }: Candidate): string | null {
  return partner === null ? null : [partner.system.priority, partner.system.mac, partner.key].join("/");
}

function linkErrors({ report: { status } }: Candidate): number {
  if (!status.up) return 0;
  return (status.fullDuplex ? 0 : Forced.duplex) | (status.pointToPoint ? 0 : Forced.medium);
}

/** A miscabled port must not take the MSLAG away from the partner that has it. */
function choosePartner(usable: readonly Candidate[], previous: string | null): string | null {
  const heard = usable.filter(({ partner }) => partner !== null);
  if (heard.some((candidate) => partnerOf(candidate) === previous)) return previous;
  const leader = heard.find(({ report }) => report.distributing) ?? heard[0];
  return leader === undefined ? null : partnerOf(leader);
}

/** The partner would use the link, or there is no LACP to say otherwise. */
function isOffered({ partner }: Candidate): boolean {
  if (partner === null) return true;
  return has(partner, "synchronization") && !has(partner, "expired") && !has(partner, "defaulted");
}

function prefer(ports: readonly Candidate[], test: (port: Candidate) => boolean): readonly Candidate[] {
  return ports.some(test) ? ports.filter(test) : ports;
}

/**
 * The speed of the ports with the best priority, or 0 if no port knows its own. A partner that checks speeds too
 * keeps the other links out of sync, and to insist on those would leave the LAG with none.
 */
function chooseSpeed(ranked: readonly Candidate[]): number {
  const known = ranked.filter(({ report }) => report.status.speed > 0);
  const offered = prefer(known, isOffered);
  const best = offered.filter(({ report }) => report.priority === offered[0]?.report.priority);
  const inUse = prefer(best, ({ report }) => report.distributing);
  return Math.max(0, ...inUse.map(({ report }) => report.status.speed));
}

export function planPorts(
  candidates: readonly Candidate[],
  maxLinks: number | undefined,
  previousPartner: string | null,
): Plan {
  const ranked = [...numberPorts(candidates)].sort(
    ([a, aNumber], [b, bNumber]) => a.report.priority - b.report.priority || aNumber - bNumber,
  );
  const usable = ranked.map(([port]) => port).filter((port) => port.report.usable && linkErrors(port) === 0);
  const partner = choosePartner(usable, previousPartner);
  const strays = (port: Candidate): boolean => partner !== null && (partnerOf(port) ?? partner) !== partner;
  const speed = chooseSpeed(usable.filter((port) => !strays(port)));
  const assignments = new Map<Candidate, Assignment>();
  let active = 0;
  // A link that the partner refuses must not keep one that it would use in standby.
  const offeredFirst = ranked.toSorted(([a], [b]) => Number(isOffered(b)) - Number(isOffered(a)));
  for (const [port, number] of offeredFirst) {
    const { status, priority } = port.report;
    let forced = linkErrors(port);
    // Usable or not: its system sets it aside because of this mark, and would take it back without.
    if (strays(port)) forced |= Forced.partner;
    if (status.up && speed > 0 && status.speed > 0 && status.speed !== speed) forced |= Forced.speed;
    if (forced !== 0) forced |= Forced.error;
    // Under a limit a port that is not usable waits as standby, so that it cannot exceed it by coming up.
    else if (maxLinks !== undefined && !(port.report.usable && ++active <= maxLinks)) forced = Forced.standby;
    assignments.set(port, { number, priority, forced });
  }
  return { assignments, partner };
}

const REASONS: [bit: number, reason: string][] = [
  [Forced.duplex, "half duplex: only full-duplex links aggregate"],
  [Forced.medium, "shared medium: only point-to-point links aggregate"],
  [Forced.partner, "its LACP partner is not that of the LAG's other links; check the cabling"],
  [Forced.speed, "its speed differs from that of the LAG's chosen links; make them equal"],
  [Forced.error, "the master has marked it as in error"],
  [Forced.standby, "standby: max-links is reached; it takes over when an active link fails"],
];

/** Why a Forced Port State keeps a port out of the LAG. */
export function whyForced(forced: number): string | null {
  return REASONS.find(([bit]) => (forced & bit) !== 0)?.[1] ?? null;
}
