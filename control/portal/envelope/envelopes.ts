/**
 * Chooses the envelope in which this system sends data over its peer links. Its data plane takes both at any time, so
 * each system chooses for itself, and a change needs no handshake.
 */
import * as z from "zod";
import type { Effect, Notice } from "../../base/model/events.js";
import { same } from "../../base/model/keep.js";
import type { EthernetFrame } from "../../base/wire/ethernet.js";
import { PEER_HEADER } from "../../base/wire/peer-link.js";
import { UDP_HEADERS } from "../../base/wire/udp-envelope.js";
import type { Board, Topic } from "../channel/documents.js";
import { neededPeerLinkMtu } from "../mtu.js";
import type { LocalState, PortalDecisions, PortalSettings } from "../protocol.js";
import { type Path, Trials } from "./trials.js";

/** The longest IP packet. */
const LARGEST_MTU = 65535;

const offer = z.object({
  /** False while the system's daemon is being replaced, perhaps by one that has no UDP envelope. */
  udp: z.boolean(),
  /** The smallest MTU of its peer links. */
  mtu: z.int().nullable(),
});
const OFFERS: Topic<z.output<typeof offer>> = { code: 7, schema: offer };

export interface EnvelopeView {
  type: "udp" | "ethernet";
  /** Why it is not UDP. */
  reason: string | null;
  /** What would make it UDP, if the operator can do anything. */
  remedy: string | null;
  /** The peer-link MTU that the UDP envelope needs. */
  "udp-mtu": number;
}

export interface SendingDecisions extends PortalDecisions {
  /** The longest frame for the UDP envelope, while that is in use. */
  readonly udpRoom?: number;
}

type Obstacle = Pick<EnvelopeView, "remedy"> & { reason: string };

const ALONE: Obstacle = { reason: "there is no other system", remedy: null };
/** Without a daemon, the data plane would not hear that another system has gone back to an earlier release. */
const ENDING: Obstacle = { reason: "this daemon is ending", remedy: null };
const UNTRIED: Obstacle = { reason: "the UDP envelope is being tried", remedy: null };

export class Envelopes {
  private readonly trials = new Trials();
  private offering = true;
  private udpMtu = 0;
  /** The values that the last survey was made from. */
  private surveyed: readonly unknown[] = [];
  private outlets: readonly (readonly string[])[] = [];
  /** What keeps trials from being sent. */
  private barrier: Obstacle | null = ALONE;
  private obstacle: Obstacle | null = ALONE;
  private last: { given: PortalDecisions; amended: SendingDecisions } | undefined;
  private notices: Notice[] = [];

  /** `outletsOf` gives the interfaces by which a peer link sends now. */
  constructor(
    private readonly board: Board,
    private readonly outletsOf: (link: string) => readonly string[],
  ) {}

  get deadline(): number {
    return this.trials.deadline;
  }

  /** Asks the others for the Ethernet envelope, which the next daemon's programs take whatever its release. */
  withdraw(): void {
    this.offering = false;
  }

  hearEcho(frame: EthernetFrame, now: number): void {
    this.trials.hearEcho(frame, now);
  }

  update(given: PortalDecisions, local: LocalState, now: number): SendingDecisions {
    this.survey(given, local, now);
    this.trials.advance(now);
    this.setObstacle(this.barrier ?? this.trialObstacle());
    if (this.obstacle !== null) return given;
    const udpRoom = this.udpMtu - UDP_HEADERS - PEER_HEADER;
    if (this.last?.given !== given || this.last.amended.udpRoom !== udpRoom)
      this.last = { given, amended: { ...given, udpRoom } };
    return this.last.amended;
  }

  flush({ system, config }: PortalSettings, now: number): Effect[] {
    return [
      ...this.trials.flush({ source: system.mac, vlan: config["sync-vlan"] ?? null }, now),
      ...this.notices.splice(0).map((notice): Effect => ({ kind: "notice", ...notice })),
    ];
  }

  view(): EnvelopeView {
    const { reason = null, remedy = null } = this.obstacle ?? {};
    return { type: reason === null ? "udp" : "ethernet", reason, remedy, "udp-mtu": this.udpMtu };
  }

  private survey({ peers, probes }: PortalDecisions, local: LocalState, now: number): void {
    const { peerLinks } = local;
    const outlets = peerLinks.map(({ name }) => this.outletsOf(name));
    if (!same(outlets, this.outlets)) this.outlets = outlets;
    const offers = this.board.documents(OFFERS);
    this.udpMtu = Math.min(neededPeerLinkMtu(local) + UDP_HEADERS, LARGEST_MTU);
    const inputs = [peers, probes, peerLinks, offers, this.outlets, this.udpMtu, this.offering];
    if (inputs.every((input, place) => input === this.surveyed[place])) return;
    this.surveyed = inputs;

    const mtus = peerLinks.flatMap(({ mtu }) => mtu ?? []);
    this.board.publish(OFFERS, { udp: this.offering, mtu: mtus.length > 0 ? Math.min(...mtus) : null });
    // A system further away gets its frames from one that relays them, which makes its own choice.
    const paths = probes
      .filter(({ link, system }) => peers.some((peer) => peer.system === system && peer.via === link))
      .flatMap(({ link, system }) =>
        this.outletsOf(link).map((name): Path => ({ interface: name, system, mtu: this.udpMtu })),
      );
    this.barrier = paths.length === 0 ? ALONE : (this.narrowLink(local) ?? this.unwillingPeer(peers));
    if (!this.offering) this.barrier ??= ENDING;
    this.trials.setPaths(this.barrier === null ? paths : [], now);
  }

  private narrowLink({ peerLinks }: LocalState): Obstacle | null {
    const narrow = peerLinks.find(({ mtu }) => mtu !== null && mtu < this.udpMtu);
    return narrow ? this.tooNarrow(`peer link ${narrow.name} has MTU ${narrow.mtu}`) : null;
  }

  private unwillingPeer(peers: PortalDecisions["peers"]): Obstacle | null {
    const offers = this.board.documents(OFFERS);
    for (const { system } of peers) {
      const { udp, mtu = null } = offers.get(system) ?? {};
      if (udp === undefined)
        return { reason: `${system} has not offered the UDP envelope`, remedy: "upgrade that system" };
      if (!udp) return { reason: `the daemon of ${system} is restarting`, remedy: null };
      if (mtu !== null && mtu < this.udpMtu) return this.tooNarrow(`a peer link of ${system} has MTU ${mtu}`);
    }
    return null;
  }

  private tooNarrow(reason: string): Obstacle {
    return { reason, remedy: `raise the MTU of every peer link to ${this.udpMtu} (interfaces.NAME.mtu)` };
  }

  private trialObstacle(): Obstacle | null {
    const failed = this.trials.find("failed");
    if (failed === undefined) return this.trials.find("unknown") ? UNTRIED : null;
    return {
      reason: `UDP packets of ${failed.mtu} octets do not reach ${failed.system} by ${failed.interface}`,
      remedy: `give every hop an MTU of ${failed.mtu}, and let it pass IPv4`,
    };
  }

  private setObstacle(obstacle: Obstacle | null): void {
    const changed = (obstacle === null) !== (this.obstacle === null);
    this.obstacle = obstacle;
    if (!changed || obstacle === ALONE) return;
    const message =
      obstacle === null
        ? "peer links use the UDP envelope"
        : `peer links use the Ethernet envelope: ${obstacle.reason}`;
    this.notices.push({ level: "info", subject: "portal", message });
  }
}
