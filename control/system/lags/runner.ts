/** Feeds one LAG its frames and its time, and remembers what was last derived from it. */

import type { LagPort } from "../../base/model/forwarding.js";
import { keep, same } from "../../base/model/keep.js";
import type { LagConfig } from "../../config/schema.js";
import type { LocalLag } from "../../portal/protocol.js";
import { select } from "../../protocols/lacp/mux.js";
import type { Lacpdu } from "../../protocols/lacp/pdu.js";
import { distributes } from "../../protocols/lacp/port.js";
import { enterExpired, receiveLacpdu, runReceiveTimer } from "../../protocols/lacp/receive.js";
import { decodeSlowPdu } from "../../protocols/lacp/slow-protocols.js";
import { transmit, transmitDue } from "../../protocols/lacp/transmit.js";
import type { Outbox } from "../outbox.js";
import type { SavedLag } from "../snapshot.js";
import type { Lag } from "./lag.js";
import { answerMarker, type Member, saveMember, sendLacpdu } from "./member.js";
import { Moves } from "./moves.js";
import { describeLag } from "./notices.js";
import { lagPort } from "./port.js";
import { reportLag } from "./report.js";

export class LagRunner {
  vlans: LagPort["vlans"] = { tagged: [], native: null };
  report: LocalLag<LagConfig> | null = null;
  port: LagPort | null = null;
  saved: SavedLag | null = null;
  /** When a timer next runs out or a LACPDU is due. */
  due = Infinity;
  readonly moves: Moves;
  private nextRun = Infinity;
  /** The member that carries portal frames, if the LAG is a peer link. */
  private carrier: Member | undefined;
  private said = new Map<string, string>();

  constructor(
    readonly lag: Lag,
    private readonly outbox: Outbox,
  ) {
    this.moves = new Moves(lag, outbox);
  }

  /** Returns whether the LAG must run. */
  receive(member: Member, bytes: Buffer, payload: Buffer, now: number): boolean {
    const decoded = decodeSlowPdu(payload);
    if (!decoded.ok) {
      member.counters["lacp-rx-errors"]++;
      this.outbox.complain(member.name, `ignored a frame: ${decoded.reason}`, now);
      return false;
    }
    const { port, counters } = member;
    const frame = decoded.value;
    if (frame.kind === "unknown") counters["lacp-unknown-errors"]++;
    if (frame.kind === "marker") this.outbox.add(answerMarker(member, frame.pdu));
    if (frame.kind === "marker" && frame.pdu.response) return this.moves.hearResponse(member, frame.pdu);
    if (frame.kind !== "lacp") return false;
    member.lastHeard = { frame: bytes, pdu: keep(port.heard, frame.pdu) };
    return this.hear(member, member.lastHeard.pdu, now);
  }

  /** Returns whether the LAG must run. A periodic LACPDU that repeats the last only restarts a timer. */
  hear(member: Member, pdu: Lacpdu, now: number): boolean {
    const { port, counters } = member;
    counters["lacp-in-pkts"]++;
    if (port.receive === "lacp-disabled") {
      this.outbox.complain(member.name, `the partner speaks LACP, which is off on ${this.lag.name}`, now);
    }
    const { receive, heard } = port;
    receiveLacpdu(port, pdu, now);
    return port.receive !== receive || port.heard !== heard;
  }

  /** Returns whether the LAG must run. */
  runTimers(now: number): boolean {
    let changed = this.nextRun <= now;
    for (const { port, counters } of this.lag.members) {
      const before = port.receive;
      runReceiveTimer(port, now);
      if (port.receive === before) continue;
      if (before === "current") counters["lacp-timeout-transitions"]++;
      changed = true;
    }
    return changed;
  }

  /** Nothing known from before a stall can be trusted: the partner has probably timed the links out. */
  fence(now: number): void {
    for (const { port } of this.lag.members) {
      select(port, null, now);
      if (port.receive === "current") enterExpired(port, now);
    }
  }

  /** Returns whether the report to the portal changed. */
  refreshReport(): boolean {
    const { lag, report } = this;
    this.report = lag.id === null ? null : reportLag(lag, lag.id, report);
    return this.report !== report;
  }

  /** Always the same member while it works, so that the portal's frames stay in order. */
  controlMember(): Member | undefined {
    const { members } = this.lag;
    const working = members.filter(({ port }) => distributes(port));
    this.carrier = working.find((member) => member === this.carrier) ?? working[0];
    return this.carrier;
  }

  /** Derives everything from a LAG that has run. Returns whether its snapshot changed. */
  publish(now: number): boolean {
    const { lag, saved } = this;
    const wanted = lagPort(lag, lag.ruling?.follows?.vlans ?? this.vlans, this.moves.wanted);
    this.port = this.moves.follow(wanted, now);
    this.nextRun = Math.min(lag.nextRun(now), this.moves.deadline);
    this.saved = {
      name: lag.name,
      key: lag.localKey,
      fallback: lag.fallback,
      members: lag.members.map(saveMember),
    };
    const notices = describeLag(lag);
    for (const notice of notices) {
      if (this.said.get(notice.subject) !== notice.message) this.outbox.report(notice, now);
    }
    this.said = new Map(notices.map(({ subject, message }) => [subject, message]));
    return !same(saved, this.saved);
  }

  transmit(now: number): void {
    this.due = this.nextRun;
    for (const member of this.lag.members) {
      let due = transmitDue(member.port);
      if (due <= now) {
        this.outbox.add(sendLacpdu(member, transmit(member.port, now)));
        due = transmitDue(member.port);
      }
      this.due = Math.min(this.due, due, member.port.currentUntil);
    }
  }
}
