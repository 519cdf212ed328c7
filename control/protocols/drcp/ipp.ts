/** An Intra-Portal Port: the receive, periodic and transmit machines of one peer link. */
import type { Effect, Notice, ProbeTarget } from "../../base/model/events.js";
import { decodeEthernet, encodeEthernet, EtherType, NETWORK_CONTROL } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { compareSystemIds, type SystemId } from "../../base/wire/system-id.js";
import { Handshake, type Stamp } from "../../portal/handshake.js";
import { graceOf } from "../../portal/liveness/neighbour-watch.js";
import type { PortalSettings } from "../../portal/protocol.js";
import { acceptedKeys, withAnyKey } from "../../portal/signature.js";
import { Inbox } from "./inbox.js";
import { Outbox, type Parcel } from "./outbox.js";
import {
  checkSignature,
  decodeDrcpdu,
  DRCP_ADDRESS,
  type Drcpdu,
  encodeDrcpdu,
  Incompatible,
  SWITCHED_ADDRESS,
} from "./pdu.js";

const PERIODIC = 1000;
const SHORT_TIMEOUT = 3000;
const FIRST_REPEAT = 10;
const SLOWEST_REPEAT = 250;
/** Nothing acknowledges a goodbye. */
const GOODBYES = 3;
const NO_RECORDS: Parcel = { from: 0, to: 0, more: true, records: [] };
const INCOMPATIBLE: readonly string[] = Object.values(Incompatible);

export interface Neighbour {
  readonly mac: Mac;
  readonly portal: SystemId;
  readonly holdTime: number;
}

/** The System ID that partners see. */
export function portalId({ config, system }: PortalSettings): SystemId {
  return { priority: config["system-priority"], mac: config.mac ?? system.mac };
}

export class Ipp {
  readonly inbox = new Inbox();
  readonly outbox = new Outbox();
  readonly counters = { "drcpdus-rx": 0, "drcpdus-tx": 0, "illegal-rx": 0 };
  up = true;
  neighbour: Neighbour | null = null;
  /** The last neighbour, if it said goodbye. */
  departed: Mac | null = null;
  /** Why a system that is heard on this link cannot be our neighbour. */
  obstacle: { readonly reason: string; readonly until: number } | null = null;
  /** A system whose probes fail. It is still probed, and may come back when they succeed. */
  unanswering: { readonly mac: Mac; readonly until: number } | null = null;

  private handshake: Handshake;
  private heardAt = 0;
  /** The neighbour has been heard on DRCP_ADDRESS, so no switch lies between us. */
  private direct = false;
  private owed: { echo: Stamp; ask: boolean } | null = null;
  private helloAt = -Infinity;
  private repeatAt = Infinity;
  private repeatDelay = FIRST_REPEAT;
  private notices: Notice[] = [];

  constructor(
    readonly name: string,
    public settings: PortalSettings,
  ) {
    this.handshake = new Handshake(settings.random);
  }

  /** Takes a neighbour from a snapshot on trust, until it speaks or its time runs out. */
  adopt(neighbour: Neighbour, now: number): void {
    this.neighbour = neighbour;
    this.heardAt = now;
  }

  state(now: number): "down" | "defaulted" | "expired" | "current" {
    if (!this.up) return "down";
    if (this.neighbour === null) return "defaulted";
    return now < this.heardAt + SHORT_TIMEOUT ? "current" : "expired";
  }

  probe(): ProbeTarget[] {
    const system = (this.neighbour ?? this.unanswering)?.mac;
    return system === undefined || system === this.settings.system.mac ? [] : [{ link: this.name, system }];
  }

  setUp(up: boolean): void {
    if (up === this.up) return;
    this.up = up;
    this.obstacle = this.unanswering = null;
    this.reset("the link is down");
  }

  setAlive(mac: Mac, alive: boolean, now: number): void {
    if (!alive && this.neighbour?.mac === mac) {
      this.reset("it does not answer probes");
      this.unanswering = { mac, until: now + SHORT_TIMEOUT };
    } else if (alive && this.unanswering?.mac === mac) {
      this.unanswering = null;
      this.helloAt = -Infinity;
      this.repeatDelay = FIRST_REPEAT;
    }
  }

  expire(now: number): void {
    if (now >= this.givenUpAt) this.reset("it sends no DRCPDUs");
    if (this.obstacle !== null && now >= this.obstacle.until) this.obstacle = null;
    if (this.unanswering !== null && now >= this.unanswering.until) this.unanswering = null;
  }

  /** Drops the neighbour. The new session makes it send everything again, should it still be there. */
  reset(why: string, level: Notice["level"] = "warn"): void {
    if (this.neighbour !== null) this.notify(level, `lost neighbour ${this.neighbour.mac}: ${why}`);
    this.neighbour = this.owed = null;
    this.handshake = new Handshake(this.settings.random);
    this.inbox.clear();
    this.outbox.restart();
    this.direct = false;
    this.helloAt = -Infinity;
    this.repeatDelay = FIRST_REPEAT;
  }

  receive(bytes: Buffer, now: number): void {
    const frame = decodeEthernet(bytes);
    if (!this.up || !frame.ok || frame.value.etherType !== EtherType.drcp) return;
    const { config } = this.settings;
    const decoded = decodeDrcpdu(frame.value.payload);
    const pdu = decoded.ok
      ? withAnyKey(acceptedKeys(config), (key) => checkSignature(decoded.value, key))
      : decoded;
    if (!pdu.ok) {
      this.refuse(INCOMPATIBLE.includes(pdu.reason) ? pdu.reason : null, now);
    } else if ((frame.value.vlan || undefined) !== config["sync-vlan"]) {
      // Another portal may use the same switch in a VLAN of its own.
      const ours = compareSystemIds(pdu.value.portal, portalId(this.settings)) === 0;
      this.refuse(ours ? "portal.sync-vlan differs" : null, now);
    } else if (this.admits(pdu.value, now)) {
      this.counters["drcpdus-rx"]++;
      this.record(pdu.value, now);
      this.direct ||= frame.value.destination === DRCP_ADDRESS && this.neighbour !== null;
    }
  }

  deadline(): number {
    if (!this.up) return Infinity;
    const lapses = [this.obstacle?.until ?? Infinity, this.unanswering?.until ?? Infinity];
    return Math.min(this.helloAt, this.repeatAt, this.givenUpAt, ...lapses);
  }

  flush(now: number): Effect[] {
    const notices = this.notices.splice(0).map((notice): Effect => ({ kind: "notice", ...notice }));
    return this.up ? [...this.transmit(now), ...notices] : notices;
  }

  goodbye(): Effect[] {
    if (this.neighbour === null) return [];
    const parcels = Array.from({ length: GOODBYES }, () => this.outbox.mark());
    return parcels.flatMap((parcel) =>
      this.frames(parcel, this.handshake.heard, { ask: false, goodbye: true }),
    );
  }

  private get givenUpAt(): number {
    return this.neighbour === null ? Infinity : this.heardAt + 1000 * this.neighbour.holdTime;
  }

  private refuse(obstacle: string | null, now: number): void {
    this.counters["illegal-rx"]++;
    if (obstacle === null) return;
    if (this.obstacle === null) this.notify("warn", `refusing DRCPDUs: ${obstacle}`);
    this.obstacle = { reason: obstacle, until: now + SHORT_TIMEOUT };
  }

  /** A link has room for one neighbour, and a third system on it does not disturb the two that have met. */
  private admits({ system: { mac }, neighbour }: Drcpdu, now: number): boolean {
    if (this.unanswering?.mac === mac) {
      this.unanswering = { mac, until: now + SHORT_TIMEOUT };
      return false;
    }
    const own = this.settings.system.mac;
    if ((neighbour ?? own) === own && (this.neighbour?.mac ?? mac) === mac) return true;
    this.refuse("more than two systems share this link", now);
    return false;
  }

  private record(pdu: Drcpdu, now: number): void {
    const freshness = this.handshake.check(pdu.stamp, pdu.echo);
    if (freshness === "old") return;
    if (pdu.ask) this.owed = { echo: pdu.stamp, ask: freshness === "unproven" };
    if (freshness === "unproven") return;
    if (pdu.goodbye) {
      this.reset("it said goodbye", "info");
      this.departed = pdu.system.mac;
      return;
    }
    if (this.neighbour === null) this.notify("info", `found neighbour ${pdu.system.mac}`);
    if (freshness === "new-session") {
      this.inbox.restart();
      this.outbox.restart();
      this.obstacle = this.unanswering = this.departed = null;
    }
    this.adopt({ mac: pdu.system.mac, portal: pdu.portal, holdTime: Math.max(pdu.holdTime, 1) }, now);
    if (this.outbox.acknowledge(pdu.acknowledged) || freshness === "new-session") {
      this.repeatAt = Infinity;
      this.repeatDelay = FIRST_REPEAT;
    }
    if (!this.inbox.receive(pdu, pdu.items)) this.reset("it sent more records than a portal can have");
  }

  private transmit(now: number): Effect[] {
    const { heard } = this.handshake;
    const met = heard.session !== 0;
    const repeat = now >= this.repeatAt;
    if (repeat) {
      this.outbox.rewind();
      this.repeatDelay = Math.min(2 * this.repeatDelay, met ? SLOWEST_REPEAT : PERIODIC);
    }
    const { echo, ask } = this.owed ?? { echo: heard, ask: !met };
    // Records and acknowledgements are only for the session that has proved itself.
    const proven = met && echo.session === heard.session;
    const parcels = proven ? this.outbox.take() : [];
    const due = repeat || now >= this.helloAt || this.owed !== null;
    if (parcels.length === 0 && due) parcels.push(proven ? this.outbox.mark() : NO_RECORDS);
    const frames = parcels.flatMap((parcel) =>
      this.frames(parcel, echo, { ask: ask || parcel.to > parcel.from, goodbye: false }),
    );
    if (frames.length > 0) this.helloAt = now + PERIODIC;
    if (met && this.outbox.settled) this.repeatAt = Infinity;
    else if (repeat || this.repeatAt > now + this.repeatDelay) this.repeatAt = now + this.repeatDelay;
    this.owed = null;
    return met && !proven ? [...frames, ...this.transmit(now)] : frames;
  }

  private frames(parcel: Parcel, echo: Stamp, flags: { ask: boolean; goodbye: boolean }): Effect[] {
    const { config, system } = this.settings;
    const header = {
      ...parcel,
      ...flags,
      system,
      portal: portalId(this.settings),
      stamp: this.handshake.next(),
      echo,
      acknowledged: parcel === NO_RECORDS ? 0 : this.inbox.version,
      neighbour: this.neighbour?.mac ?? null,
      // Long enough for the daemon to restart while the data plane answers probes.
      holdTime: Math.ceil((SHORT_TIMEOUT + Math.max(SHORT_TIMEOUT, graceOf(this.settings))) / 1000),
    };
    const payload = encodeDrcpdu(header, parcel.records, config.key);
    const ethernet = {
      source: system.mac,
      vlan: config["sync-vlan"] ?? null,
      etherType: EtherType.drcp,
      payload,
    };
    this.counters["drcpdus-tx"]++;
    return (this.direct ? [DRCP_ADDRESS] : [DRCP_ADDRESS, SWITCHED_ADDRESS]).map((destination) => ({
      kind: "send",
      interface: this.name,
      frame: encodeEthernet({ ...ethernet, destination }, NETWORK_CONTROL),
    }));
  }

  private notify(level: Notice["level"], message: string): void {
    this.notices.push({ level, subject: this.name, message });
  }
}
