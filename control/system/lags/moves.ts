/**
 * The Marker generator (802.1AX 6.5.4.1). A conversation that leaves a working link is held until all that was sent on
 * that link has arrived, so that it cannot overtake itself. The data plane has no queue, so a held frame is dropped.
 */
import {
  choiceFor,
  type ConversationTable,
  type Egress,
  type LagPort,
  NO_CHOICE,
} from "../../base/model/forwarding.js";
import type { Mac } from "../../base/wire/mac.js";
import { Writer } from "../../base/wire/octets.js";
import { encodeMarker, type MarkerPdu } from "../../protocols/lacp/marker.js";
import type { Outbox } from "../outbox.js";
import type { Lag } from "./lag.js";
import { type Member, sendSlowPdu } from "./member.js";

/** Milliseconds for which conversations are held at most, since an answer may be lost or never be sent. */
const LONGEST_HOLD = 50;
const OWN = "own";
const TABLES = ["links", "localLinks", "gateway"] as const;

/** Markers on some links, and who waits for their answers. */
interface Round {
  readonly transaction: number;
  /** The members and systems that have not answered. */
  readonly awaited: Set<string>;
  readonly onAnswered?: () => void;
}

/** A member's name or a system's MAC. No interface has a colon in its name. */
function nameOf(choice: Egress | Mac | undefined): string | undefined {
  return typeof choice !== "object" ? choice : "member" in choice ? choice.member : choice.system;
}

export class Moves {
  /** The port as it is when nothing is held. */
  wanted: LagPort | null = null;
  /** `before` is the port as it was until the first of the held conversations moved. */
  private hold: { before: LagPort; tables: Pick<LagPort, (typeof TABLES)[number]>; until: number } | null =
    null;
  /** By the system that asked, or OWN. */
  private readonly rounds = new Map<string, Round>();
  private transaction = 0;

  constructor(
    private readonly lag: Lag,
    private readonly outbox: Outbox,
  ) {}

  get deadline(): number {
    return this.hold?.until ?? Infinity;
  }

  /** The port as the data plane must have it now. */
  follow(wanted: LagPort, now: number): LagPort {
    const last = this.wanted;
    this.wanted = wanted;
    const { marker, mode } = this.lag.config.lacp;
    const enabled = marker && mode !== "off";
    if (!enabled || now >= this.deadline || !this.rounds.has(OWN)) this.hold = null;
    if (!enabled || last === null) return wanted;
    if (TABLES.some((table) => wanted[table] !== last[table]))
      this.holdMoves(this.hold?.before ?? last, wanted, now);
    return this.hold === null ? wanted : { ...wanted, ...this.hold.tables };
  }

  /** Another system has stopped sending some conversations to this one, and waits until they have all arrived. */
  flushFor(system: Mac, transaction: number): void {
    if (!this.lag.remotes.some((remote) => remote.system === system)) return;
    const members = this.lag.members.filter((member) => this.works(member.name));
    const onAnswered = (): void => this.tell(system, "flushed", transaction);
    if (members.length === 0) return onAnswered();
    for (const asker of this.rounds.keys())
      if (asker !== OWN && !this.works(asker)) this.rounds.delete(asker);
    this.start(system, new Set(members.map(({ name }) => name)), onAnswered);
  }

  /** A Marker Response. Returns whether the held conversations may go on. */
  hearResponse({ name, port }: Member, pdu: MarkerPdu): boolean {
    const ours =
      pdu.requesterSystem === port.actor?.system.mac && pdu.requesterPort === port.actor.portNumber;
    return ours && this.hear(name, pdu.transaction);
  }

  /** An answer by a member or from a system. Returns whether the held conversations may go on. */
  hear(name: string, transaction: number): boolean {
    const [asker, round] = [...this.rounds].find(([, each]) => each.transaction === transaction) ?? [];
    if (asker === undefined || !round?.awaited.delete(name) || round.awaited.size > 0) return false;
    this.rounds.delete(asker);
    round.onAnswered?.();
    return asker === OWN;
  }

  /** What was sent by a link that has failed is lost, and overtakes nothing. */
  private works(name: string): boolean {
    if (name === this.lag.surroundings.system.mac) return true;
    const member = this.lag.members.find((each) => each.name === name);
    if (member === undefined) return this.lag.remotes.some(({ system }) => system === name);
    return member.status?.up === true && member.port.receive === "current";
  }

  private holdMoves(before: LagPort, wanted: LagPort, now: number): void {
    const { members, remotes, surroundings } = this.lag;
    const left = new Set<string>();
    const withoutMoves = <T extends Egress | Mac>(
      old: ConversationTable<T>,
      table: ConversationTable<T>,
    ): ConversationTable<T> => {
      const working = old.choices.map(nameOf).map((name) => (name && this.works(name) ? name : undefined));
      const picks = table.picks.map((pick, conversation) => {
        const from = working[old.picks[conversation] ?? NO_CHOICE];
        if (from === undefined || from === nameOf(choiceFor(table, conversation))) return pick;
        left.add(from);
        return NO_CHOICE;
      });
      return { choices: table.choices, picks };
    };
    const gateway = wanted.gateway && {
      ...wanted.gateway,
      systems: withoutMoves((before.gateway ?? wanted.gateway).systems, wanted.gateway.systems),
    };
    // From its old gateway, a conversation may have left by any link.
    if (left.size > 0)
      for (const name of [...members.map(({ name }) => name), ...remotes.map(({ system }) => system)])
        if (this.works(name)) left.add(name);
    left.delete(surroundings.system.mac);
    const links = withoutMoves(before.links, wanted.links);
    const localLinks = withoutMoves(before.localLinks, wanted.localLinks);
    const until = this.hold?.until ?? now + LONGEST_HOLD;
    this.hold = left.size === 0 ? null : { before, tables: { links, localLinks, gateway }, until };
    if (left.size > 0) this.start(OWN, left);
  }

  private start(asker: string, awaited: Set<string>, onAnswered?: () => void): void {
    const transaction = (this.transaction = (this.transaction + 1) >>> 0);
    this.rounds.set(asker, { transaction, awaited, onAnswered });
    for (const name of awaited) {
      const member = this.lag.members.find((each) => each.name === name);
      if (member === undefined) this.tell(name, "flush", transaction);
      else this.sendMarker(member, transaction);
    }
  }

  private sendMarker(member: Member, transaction: number): void {
    const { actor } = member.port;
    if (actor === null) return;
    const pdu = {
      response: false,
      requesterPort: actor.portNumber,
      requesterSystem: actor.system.mac,
      transaction,
    };
    member.counters["marker-pdu-tx"]++;
    this.outbox.add(sendSlowPdu(member, encodeMarker(pdu)));
  }

  private tell(system: Mac, type: "flush" | "flushed", transaction: number): void {
    const body = new Writer()
      .uint(2, this.lag.id ?? 0)
      .uint(4, transaction)
      .finish();
    this.outbox.mail(system, { type, body });
  }
}
