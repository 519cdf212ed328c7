/** The nearest-bridge LLDP agent of one port, with the DCBX that rides on it. */
import type { Effect, LinkStatus, Notice } from "../../base/model/events.js";
import { lldpFrame, type LocalSystem, type Membership, portTlvs } from "./advertisement.js";
import type { Peer } from "./dcbx/negotiate.js";
import { DcbxPort } from "./dcbx/port.js";
import { encodeDcbx } from "./dcbx/tlvs.js";
import { Neighbors } from "./neighbors.js";
import type { PortSettings } from "./settings.js";
import type { SavedPort } from "./snapshot.js";
import { encodeTopology, type TopologyTlv } from "./topology/tlv.js";
import { TransmitTimer } from "./transmit-timer.js";

/** Frames cause notices, so a port gets only this many in a minute. */
const NOTICES_PER_MINUTE = 20;

export class Agent {
  link: LinkStatus | null = null;
  membership: Membership | undefined;
  dcbx: DcbxPort | null = null;
  framesOut = 0;
  /** When the port next needs `listen` and `speak`, if nothing happens to it. */
  deadline = Infinity;
  /** The end of the reinit delay that follows a shutdown LLDPDU. */
  silentUntil = -Infinity;
  readonly neighbors = new Neighbors({
    changed: ({ pdu }, news) => {
      this.changed = true;
      this.prompted = news === null && pdu.topology?.orientation === "unknown";
      if (news === "appeared") this.timer.startFast(this.system.lldp);
      if (news)
        this.notify(
          "info",
          `LLDP neighbour ${pdu["system-name"] ?? pdu["chassis-id"]} port ${pdu["port-id"]} ${news}`,
        );
    },
    staleChanged: (stale) => {
      this.changed = true;
      // It may have forgotten us, so it gets what a new neighbour would.
      if (!stale) this.timer.startFast(this.system.lldp);
    },
    overflowed: () =>
      this.notify("warn", "more LLDP neighbours than lldp.max-neighbors: the newest are ignored"),
  });

  private readonly timer = new TransmitTimer();
  private upSince: number | null = null;
  /** The neighbours, the link or the configuration changed since `listen` last ran. */
  private changed = true;
  private wasCrowded = false;
  /** A neighbour lacks our level, as after a link flap that only it saw. It should not have to wait an interval. */
  private prompted = false;
  /** Our current LLDPDU, or null if it must be built again. */
  private frame: Buffer | null = null;
  /** What the neighbours hold of us, or null if nothing. */
  private lastSent: Buffer | null = null;
  private noticeBudget = { left: 0, until: -Infinity };
  private notices: Notice[] = [];

  constructor(
    readonly name: string,
    private system: LocalSystem,
    public settings: PortSettings,
    private readonly emit: (effect: Effect) => void,
  ) {}

  configure(system: LocalSystem, settings: PortSettings, now: number): void {
    if (!settings.transmit) this.shutDown(now);
    else if (!this.settings.transmit) this.timer.startFast(system.lldp);
    this.system = system;
    this.settings = settings;
    this.neighbors.trim(settings.receive ? system.lldp["max-neighbors"] : 0);
    if (settings.dcbx && this.dcbx?.config.dialect === settings.dcbx.dialect)
      this.dcbx.config = settings.dcbx;
    else this.startDcbx();
    this.changed = true;
  }

  restore(saved: SavedPort, now: number): void {
    for (const frame of saved.neighbors) this.neighbors.restore(Buffer.from(frame, "base64"), now, false);
    for (const { frame, "heard-at": heardAt } of saved["stale-neighbors"] ?? [])
      this.neighbors.restore(Buffer.from(frame, "base64"), Math.min(heardAt, now), true);
    this.startDcbx(saved["recommended-bandwidth"]);
  }

  save(): SavedPort {
    const neighbors = this.neighbors.current().map(({ frame }) => frame.toString("base64"));
    const stale = this.neighbors
      .all()
      .filter((neighbor) => neighbor.stale)
      .map(({ frame, heardAt }) => ({ frame: frame.toString("base64"), "heard-at": heardAt }));
    const recommended = this.dcbx?.handshake.received;
    return {
      neighbors,
      ...(stale.length > 0 && { "stale-neighbors": stale }),
      ...(recommended && { "recommended-bandwidth": recommended }),
    };
  }

  setLink(link: LinkStatus | null, now: number): void {
    if (link?.up && this.upSince === null) this.timer.startFast(this.system.lldp);
    this.upSince = link?.up ? (this.upSince ?? now) : null;
    this.link = link;
    this.changed = true;
  }

  receive(frame: Buffer, now: number): void {
    if (this.link?.up && this.settings.receive)
      this.neighbors.receive(frame, this.system.lldp["max-neighbors"], now);
  }

  /** Something that goes into our LLDPDU may have changed. */
  invalidate(): void {
    this.frame = null;
  }

  /** Our level or orientation has changed. Others build on those, so a lost frame must not cost an interval. */
  announceTopology(): void {
    this.invalidate();
    this.timer.startFast(this.system.lldp);
  }

  /** The first half of a step: settles what the port knows. Returns whether any of that may have changed. */
  listen(now: number): boolean {
    if (this.link === null) this.neighbors.trim(0);
    else if (!this.link.up) this.neighbors.markStale();
    this.deadline = this.neighbors.age(now);
    const changed =
      this.changed || this.wasCrowded !== this.neighbors.tooMany || now >= (this.dcbx?.deadline ?? Infinity);
    this.changed = false;
    this.wasCrowded = this.neighbors.tooMany;
    if (changed) {
      this.dcbx?.update(this.dcbxPeer(), this.upSince, now);
      this.invalidate();
    }
    this.deadline = Math.min(this.deadline, this.dcbx?.deadline ?? Infinity);
    this.releaseNotices(now);
    return changed;
  }

  /** The second half: sends an LLDPDU if one is due and the credit allows. */
  speak(topology: TopologyTlv | undefined, now: number): void {
    const { link, timer, system } = this;
    if (!link?.up || !this.settings.transmit) return;
    this.frame ??= this.build(link, topology);
    const repeat = this.prompted && typeof topology?.level === "number";
    this.prompted = false;
    if (repeat || !this.lastSent?.equals(this.frame)) timer.somethingChangedLocal();
    if (now >= this.nextTransmission()) {
      this.send(this.frame);
      this.lastSent = this.frame;
      timer.sent(system.lldp, now);
    }
    this.deadline = Math.min(this.deadline, this.nextTransmission());
  }

  shutDown(now: number): void {
    if (!this.link?.up || this.lastSent === null) return;
    this.send(lldpFrame({ chassis: this.system.mac, port: this.name, source: this.link.mac }, 0, []));
    this.lastSent = null;
    this.silentUntil = now + this.system.lldp["reinit-delay"] * 1000;
  }

  private nextTransmission(): number {
    return Math.max(this.silentUntil, this.timer.nextAt(this.system.lldp));
  }

  private build(link: LinkStatus, topology: TopologyTlv | undefined): Buffer {
    return lldpFrame({ chassis: this.system.mac, port: this.name, source: link.mac }, this.system.ttl, [
      ...this.system.tlvs,
      ...portTlvs(this.settings, link, this.membership),
      ...(this.dcbx ? encodeDcbx(this.dcbx.negotiation.send) : []),
      ...(topology ? [encodeTopology(topology)] : []),
    ]);
  }

  private send(frame: Buffer): void {
    this.framesOut++;
    this.emit({ kind: "send", interface: this.name, frame });
  }

  private startDcbx(recommended?: number[]): void {
    const config = this.settings.dcbx;
    this.dcbx = config
      ? new DcbxPort(config, (level, message) => this.notify(level, message), recommended)
      : null;
  }

  private dcbxPeer(): Peer | "none" | "several" {
    const [first, second] = this.neighbors.current();
    if (second || this.neighbors.tooMany) return "several";
    return first && this.link ? { tlvs: first.pdu.dcbx, mac: first.source, ownMac: this.link.mac } : "none";
  }

  private notify(level: Notice["level"], message: string): void {
    if (this.notices.length < NOTICES_PER_MINUTE) this.notices.push({ level, subject: this.name, message });
  }

  private releaseNotices(now: number): void {
    for (const notice of this.notices.splice(0)) {
      if (now >= this.noticeBudget.until)
        this.noticeBudget = { left: NOTICES_PER_MINUTE, until: now + 60_000 };
      if (this.noticeBudget.left-- > 0) this.emit({ kind: "notice", ...notice });
    }
  }
}
