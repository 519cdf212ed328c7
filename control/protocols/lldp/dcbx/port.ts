/** The DCBX state of one port, and the moment at which its values may go to the NIC. */
import { isDeepStrictEqual } from "node:util";
import type { Notice } from "../../../base/model/events.js";
import type { DcbxConfig } from "./config.js";
import type { DcbSettings, DeviceReport } from "./device.js";
import { Handshake } from "./handshake.js";
import { negotiate, type Negotiation, type Peer, settingsOf } from "./negotiate.js";
import type { Outcome } from "./passing.js";
import { type DcbxView, featureViews } from "./view.js";

/**
 * A write can reset the NIC, which loses the peer and with it the adopted values. Writing the configured ones
 * back would reset it again, without end. So a willing port gives its peer this long to speak after the link comes up.
 */
export const PEER_WAIT = 35_000;

export class DcbxPort {
  negotiation: Negotiation;
  /** What the NIC should run; null to leave it alone. A new object means a new write is worth trying. */
  wanted: DcbSettings | null = null;
  report: DeviceReport | null = null;
  /** When `update` must run again even if nothing happens. */
  deadline = Infinity;
  readonly handshake: Handshake<number[]>;
  private peer: DcbxView["peer"] = "none";
  private linkUp = false;

  constructor(
    public config: DcbxConfig,
    private readonly notify: (level: Notice["level"], message: string) => void,
    recommended?: number[],
  ) {
    this.negotiation = negotiate(config, null, new Handshake());
    this.handshake = new Handshake(recommended);
  }

  /** `upSince` is null while the link is down. */
  update(neighbor: Peer | "none" | "several", upSince: number | null, now: number): void {
    const { config, negotiation: before } = this;
    const peer = typeof neighbor === "string" ? null : neighbor;
    if (neighbor === "several" && this.peer !== "several") {
      this.notify("warn", "DCBX uses the configured values, since the port has several neighbours");
    }
    this.peer = typeof neighbor === "string" ? neighbor : "present";
    this.negotiation = negotiate(config, peer, this.handshake);
    this.announce("PFC", before.pfc, this.negotiation.pfc);
    this.announce("ETS", before.ets?.outcome, this.negotiation.ets?.outcome);

    this.linkUp = upSince !== null;
    const heard = Object.keys(this.negotiation.remote).length > 0;
    const patient = (config.pfc?.willing || config.ets?.willing) && !heard;
    const writeAt = upSince === null || !config.apply ? Infinity : upSince + (patient ? PEER_WAIT : 0);
    const wanted = now >= writeAt ? settingsOf(config, this.negotiation) : null;
    if (!isDeepStrictEqual(wanted, this.wanted)) this.wanted = wanted;
    this.deadline = now >= writeAt ? Infinity : writeAt;
  }

  private announce(feature: string, before?: Outcome<unknown>, after?: Outcome<unknown>): void {
    if (!after || isDeepStrictEqual(before, after)) return;
    if (after.refused !== null)
      this.notify("warn", `the peer's ${feature} values are not adopted: ${after.refused}`);
    else if (after.source === "peer") this.notify("info", `${feature} uses the peer's values`);
    else if (before?.source === "peer") this.notify("info", `${feature} is back to the configured values`);
  }

  view(): DcbxView {
    const features = featureViews(this.config, this.negotiation);
    return { dialect: this.config.dialect, peer: this.peer, ...features, device: this.deviceView() };
  }

  private deviceView(): DcbxView["device"] {
    if (!this.config.apply) return null;
    if (this.report && (this.wanted || this.report.state === "unsupported")) return this.report;
    const cause = this.wanted ? "nothing has been written yet" : "the peer has not spoken yet";
    return {
      state: "waiting",
      reason: this.linkUp ? cause : "the link is down",
      values: this.report?.values ?? {},
    };
  }
}
