/** Keeps the fabric's devices as the configuration says, whatever happens to them, and switches the tunnel address. */
import { isDeepStrictEqual } from "node:util";
import { ensureFabric, type FabricDevices, VTEP_SWITCH } from "../../kernel/dataplane/fabric-devices.js";
import { VlanSorter } from "../../kernel/dataplane/vlan-sorter.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs, tolerating } from "../../kernel/linux/jobs.js";
import { type LinkChange, watchLinks } from "../../kernel/linux/links.js";
import type { Closable } from "../../kernel/linux/native.js";
import { watchAddressLosses } from "../../kernel/linux/vxlan.js";
import { type EvpnConfig, FABRIC, FABRIC_DEVICE } from "../../portal/evpn/config.js";
import { monotonicNow } from "../clock.js";

/** Milliseconds between attempts to make what was refused. Each goes through all the devices. */
const RETRY_DELAY = 30_000;

export class Devices {
  /** Null until they have been made or found. */
  present: FabricDevices | null = null;
  /** Why the last attempt to make them failed. */
  failure: string | null = null;
  /** Whether the tunnel address has carrier. */
  advertised = false;
  private wanted = false;
  private settings: { config: EvpnConfig; tagType: number } | null = null;
  private suspect = false;
  private builtAt = -Infinity;
  private sorter: VlanSorter | undefined;
  private readonly jobs = new Jobs();
  private readonly building = new Chore(
    this.jobs,
    () => this.build(),
    (error) => this.fail(error),
  );
  private readonly switching = new Chore(
    this.jobs,
    () => this.switchAddress(),
    (error) => this.fail(error),
  );
  private readonly events: Closable[];

  /** `onChange` is called when `present` or `failure` has changed. */
  constructor(private readonly onChange: () => void) {
    const doubt = (): void => void (this.suspect = true);
    this.events = [
      watchLinks((changes) => changes.forEach((change) => this.hear(change)), doubt),
      watchAddressLosses((ifindex) => ifindex === this.present?.vtep && doubt(), doubt),
    ];
  }

  /** Resolves when the devices are there, or have failed. */
  configure(config: EvpnConfig, tagType: number): Promise<void> {
    this.settings = { config, tagType };
    return this.building.request();
  }

  /** Until the devices have been found, the address stays as the last daemon left it. */
  advertise(wanted: boolean): void {
    if (wanted === this.wanted) return;
    this.wanted = wanted;
    void this.switching.request();
  }

  /** Tries again what has failed, and puts back what somebody has removed. */
  mend(): void {
    const failed = this.failure !== null || (this.present?.problems.size ?? 0) > 0;
    if (this.suspect || (failed && monotonicNow() >= this.builtAt + RETRY_DELAY))
      void this.building.request();
  }

  close(): void {
    this.jobs.close();
    for (const watcher of this.events) watcher.close();
    this.sorter?.close();
  }

  private hear({ link, removed }: LinkChange): void {
    if (!FABRIC_DEVICE.test(link.name)) return;
    if (removed || ![VTEP_SWITCH, FABRIC.member].includes(link.name)) {
      const adrift = /^xlag-v[xl]\d/.test(link.name) && link.master === null;
      this.suspect ||= removed || !link.up || adrift;
    } else if (link.name === VTEP_SWITCH && link.up !== this.wanted) void this.switching.request();
  }

  private fail(error: unknown): void {
    this.failure = `cannot make the devices: ${messageOf(error)}`;
    this.onChange();
  }

  private *build(): Job {
    if (this.settings === null) return;
    const { suspect } = this;
    this.suspect = false;
    this.builtAt = monotonicNow();
    const made = yield* ensureFabric(
      this.settings.config,
      this.settings.tagType,
      (this.sorter ??= new VlanSorter()),
    );
    // A port that has left its bridge and is back has lost its addresses, so that counts as a change too.
    if (suspect || !isDeepStrictEqual(made, this.present)) this.present = made;
    this.failure = null;
    this.onChange();
    void this.switching.request();
  }

  /** The alias loses the mark that the sentry may have left. */
  private *switchAddress(): Job {
    if (this.present === null) return;
    const up = this.wanted;
    const settings = { up, alias: "up while the tunnel address is advertised" };
    yield* tolerating(["ENODEV"], call("setLink", this.present.vtepSwitch, settings));
    this.advertised = up;
  }
}
