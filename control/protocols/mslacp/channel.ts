/** The sync segment as the rest of MSLACP sees it: packets go out bundled and signed, and come in checked. */
import type { Effect } from "../../base/model/events.js";
import { decodeEthernet, encodeEthernet, EtherType, NETWORK_CONTROL } from "../../base/wire/ethernet.js";
import { isGroupMac, type Mac } from "../../base/wire/mac.js";
import { inRuns } from "../../base/wire/runs.js";
import type { Stamp } from "../../portal/handshake.js";
import { acceptedKeys } from "../../portal/signature.js";
import { encodeBody } from "./bodies.js";
import type { MslacpSettings } from "./config.js";
import {
  type Credentials,
  decodePayload,
  encodePayload,
  HEADER,
  openPayload,
  type Outgoing,
  type Payload,
  ROOM_FOR_PACKETS,
} from "./frame.js";
import {
  type Body,
  MSLACP_GROUP,
  type Packet,
  PACKET_TYPES,
  type PacketType,
  type Subject,
  WHOLE_SYSTEM,
} from "./packets.js";
import { random48, ReplayGuard } from "./replay.js";

/** A receiver needs each of these before the types that follow it. */
const SENT_FIRST: PacketType[] = [
  "challenge-reply",
  "challenge",
  "system-hello",
  "master-change",
  "partner-information",
];
const SEND_ORDER = [...new Set([...SENT_FIRST, ...PACKET_TYPES])];

export type Arrival =
  | { kind: "packets"; packets: readonly Packet[] }
  /** The system's packets are believed from now on. Those before were dropped. */
  | { kind: "proven"; system: Mac }
  | { kind: "wrong-key"; payload: Payload }
  /** A Key Error Reply to this daemon's own query. Nothing can authenticate it. */
  | { kind: "key-error"; system: Mac }
  | null;

export class Channel {
  readonly counters = {
    "in-pkts": 0,
    "out-pkts": 0,
    malformed: 0,
    "wrong-port": 0,
    "wrong-vlan": 0,
    "wrong-key": 0,
    "own-address": 0,
    replayed: 0,
    unproven: 0,
    "key-error-replies": 0,
  };
  private readonly guard: ReplayGuard;
  private session: number;
  private sequence = 0;
  private readonly outbox = new Map<PacketType, Map<Mac, Outgoing["packets"][number][]>>();

  constructor(public settings: MslacpSettings) {
    this.guard = new ReplayGuard(settings.random);
    this.session = random48(settings.random);
  }

  /** The specification allows one sync link; a LAG makes it redundant. */
  get link(): string {
    return this.settings.config["peer-links"][0] ?? "";
  }

  receive(link: string, bytes: Buffer, now: number): Arrival {
    if (link !== this.link) return this.drop("wrong-port");
    const ethernet = decodeEthernet(bytes);
    if (!ethernet.ok || ethernet.value.etherType !== EtherType.mslacp) return this.drop("malformed");
    const { source, destination, vlan, payload: octets } = ethernet.value;
    const { system, config } = this.settings;
    if ((vlan ?? 0) !== (config["sync-vlan"] ?? 0)) return this.drop("wrong-vlan");
    if (source === system.mac) return this.drop("own-address");
    // A bridge floods other systems' unicast until it has learned them.
    if (destination !== MSLACP_GROUP && destination !== system.mac) return null;
    const decoded = decodePayload(octets);
    if (!decoded.ok || decoded.value.sender.mac !== source || isGroupMac(source))
      return this.drop("malformed");
    if (decoded.value.type === "key-error-reply") return this.keyError(decoded.value);
    let payload: Payload | null = null;
    for (const key of acceptedKeys(config))
      payload ??= openPayload(octets, decoded.value, destination, { ...this.credentials, key: key ?? "" });
    if (payload === null) {
      this.counters["wrong-key"]++;
      return { kind: "wrong-key", payload: decoded.value };
    }
    if (payload.stamp === null) return this.accept(payload);
    return this.checkFreshness(payload, payload.stamp, destination === MSLACP_GROUP, now);
  }

  /** Voids every Key Error Reply sent so far, so that none can be heeded twice. */
  renewSession(): void {
    this.session = random48(this.settings.random);
  }

  /** The system must answer a new challenge, or a recording of the frames missed since would pass for it. */
  forget(system: Mac): void {
    this.guard.forget(system);
  }

  send(destination: Mac, subject: Subject, body: Body): void {
    this.sendEncoded(destination, subject, body.type, encodeBody(body));
  }

  sendEncoded(destination: Mac, { id, identity }: Subject, type: PacketType, body: Buffer): void {
    const byDestination = this.outbox.get(type) ?? new Map<Mac, Outgoing["packets"][number][]>();
    const packets = byDestination.get(destination) ?? [];
    packets.push({ id, identity, body });
    this.outbox.set(type, byDestination.set(destination, packets));
  }

  /** Without carrier, what was to be sent is dropped. */
  flush(carrier: boolean): Effect[] {
    const effects: Effect[] = [];
    for (const type of carrier && this.outbox.size > 0 ? SEND_ORDER : []) {
      for (const [destination, all] of this.outbox.get(type) ?? []) {
        for (const packets of inRuns(all, ROOM_FOR_PACKETS, ({ body }) => HEADER + body.length)) {
          effects.push(this.frame({ sender: this.settings.system, destination, type, packets }));
        }
      }
    }
    this.outbox.clear();
    return effects;
  }

  private get credentials(): Credentials {
    const { authentication, key = "" } = this.settings.config;
    return { authentication, key };
  }

  private frame(outgoing: Outgoing): Effect {
    this.counters["out-pkts"]++;
    const payload = encodePayload(outgoing, this.credentials, {
      session: this.session,
      sequence: ++this.sequence,
    });
    const { destination, sender } = outgoing;
    const vlan = this.settings.config["sync-vlan"] ?? null;
    const frame = { destination, source: sender.mac, vlan, etherType: EtherType.mslacp, payload };
    return { kind: "send", interface: this.link, frame: encodeEthernet(frame, NETWORK_CONTROL) };
  }

  private keyError({ sender, packets: [packet] }: Payload): Arrival {
    this.counters["key-error-replies"]++;
    const echoes = packet?.body.type === "key-error-reply" && packet.body.session === this.session;
    return echoes || this.credentials.authentication === "password"
      ? { kind: "key-error", system: sender.mac }
      : null;
  }

  private checkFreshness(payload: Payload, stamp: Stamp, multicast: boolean, now: number): Arrival {
    const system = payload.sender.mac;
    const body = payload.packets.at(-1)?.body;
    if (body?.type === "challenge-reply" && this.guard.prove(system, stamp, body.nonce, now)) {
      return { kind: "proven", system };
    }
    const freshness = this.guard.check(system, stamp, multicast ? "multicast" : "unicast", now);
    if (freshness === "replayed") return this.drop("replayed");
    if (body?.type === "challenge")
      this.send(system, WHOLE_SYSTEM, { type: "challenge-reply", nonce: body.nonce });
    if (freshness === "fresh") return this.accept(payload);
    const nonce = this.guard.challenge(system, now);
    if (nonce !== null) this.send(system, WHOLE_SYSTEM, { type: "challenge", nonce });
    return this.drop("unproven");
  }

  private accept({ packets }: Payload): Arrival {
    this.counters["in-pkts"]++;
    return { kind: "packets", packets };
  }

  private drop(reason: keyof Channel["counters"]): null {
    this.counters[reason]++;
    return null;
  }
}
