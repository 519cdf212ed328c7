/**
 * Asymmetric passing by the 2009 framework's Option 2. One field carries the operational value or, while
 * RecoPresent is set, a recommendation. Each side waits for the other's flag, so a delayed PDU loses nothing.
 */
import { isDeepStrictEqual } from "node:util";
import { asymmetric, type Local, type Outcome } from "./passing.js";

const Flag = { recoPresent: 0x01, adminState: 0x02, recoReceived: 0x04, reco: 0x08, willing: 0x10 } as const;

export interface Message<T> {
  flags: number;
  value: T;
}

export function readFlags(flags: number): Record<keyof typeof Flag, boolean> {
  return {
    recoPresent: (flags & Flag.recoPresent) !== 0,
    adminState: (flags & Flag.adminState) !== 0,
    recoReceived: (flags & Flag.recoReceived) !== 0,
    reco: (flags & Flag.reco) !== 0,
    willing: (flags & Flag.willing) !== 0,
  };
}

export class Handshake<T> {
  /** The transmit machine: what occupies the field until the peer acknowledges it. */
  private offering: T | undefined;
  /** What the peer has acknowledged. It may have refused it, so AdminState alone is no cause to offer again. */
  private delivered: T | undefined;
  private remoteAdminState = true;

  /** `received` is the receive machine's memory: the peer sends a recommendation only once. */
  constructor(public received?: T) {}

  /** `recommendation` is LocalRecoParam, and `remote` is the peer's latest TLV. */
  run(
    local: Local<T>,
    recommendation: T | undefined,
    remote: Message<T> | undefined,
  ): { outcome: Outcome<T>; message: Message<T> } {
    const peer = readFlags(remote?.flags ?? Flag.adminState);
    if (!local.willing || !peer.reco) this.received = undefined;
    else if (peer.recoPresent) this.received = remote?.value;
    // An acknowledgement does not say what it is for, and may be for an earlier offer. What the peer runs does.
    const follows = !peer.adminState && !peer.recoPresent;
    if (follows && !isDeepStrictEqual(remote?.value, this.delivered)) this.delivered = undefined;
    this.transmit(recommendation, peer);

    const outcome = asymmetric(local, this.received);
    const flags =
      (local.willing ? Flag.willing : 0) |
      (recommendation === undefined ? 0 : Flag.reco) |
      (peer.recoPresent && this.received !== undefined ? Flag.recoReceived : 0) |
      (outcome.source === "local" ? Flag.adminState : 0) |
      (this.offering === undefined ? 0 : Flag.recoPresent);
    return { outcome, message: { flags, value: this.offering ?? outcome.operational } };
  }

  private transmit(recommendation: T | undefined, peer: ReturnType<typeof readFlags>): void {
    if (peer.adminState && !this.remoteAdminState) this.delivered = undefined; // The peer has forgotten.
    this.remoteAdminState = peer.adminState;

    if (recommendation === undefined || !peer.willing) {
      this.offering = this.delivered = undefined;
    } else if (peer.recoReceived) {
      this.delivered = this.offering ?? this.delivered;
      this.offering = undefined;
    } else if (!isDeepStrictEqual(recommendation, this.delivered)) {
      this.offering ??= recommendation;
    }
  }
}
