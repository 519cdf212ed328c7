/** Runs the system's part in an EVPN fabric for as long as the configuration has one, and else nothing. */
import type { Effect } from "../../base/model/events.js";
import type { Config } from "../../config/schema.js";
import { removeFabric } from "../../kernel/dataplane/fabric-devices.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { inBackground } from "../../kernel/linux/jobs.js";
import { FABRIC } from "../../portal/evpn/config.js";
import type { EvpnView } from "../../portal/evpn/standing.js";
import { monotonicNow } from "../clock.js";
import { readInstance } from "../folders.js";
import { Fabric, type FabricHooks } from "./fabric.js";

export class EvpnService {
  private fabric: Fabric | null = null;
  /** Whether this daemon or the last may have made the devices. */
  private hasDevices: boolean;

  constructor(
    runDir: string,
    private readonly hooks: FabricHooks,
  ) {
    this.hasDevices = readInstance(runDir)?.["static-members"].includes(FABRIC.member) ?? false;
  }

  /** Call it before the system's first step, when the links are known, so that an adopted member stays open. */
  begin({ evpn, ...rest }: Config): void {
    if (evpn === undefined) return;
    const member = this.hooks.system.showLags(monotonicNow())[FABRIC.lag]?.members[FABRIC.member];
    this.fabric = new Fabric({ ...rest, evpn }, this.hooks, member?.distributing ?? false);
  }

  /** Resolves when the devices are as the configuration says, or have failed. */
  async configure({ evpn, ...rest }: Config): Promise<void> {
    if (evpn !== undefined) {
      this.hasDevices = true;
      const config = { ...rest, evpn };
      return (this.fabric ??= new Fabric(config, this.hooks, false)).configure(config);
    }
    if (!this.hasDevices) return;
    this.close();
    this.hooks.guard(null);
    try {
      await inBackground(removeFabric());
      this.hasDevices = false;
    } catch (error) {
      this.hooks.journal.error("evpn", `cannot remove the devices: ${messageOf(error)}`);
    }
  }

  afterStep(effects: readonly Effect[]): void {
    this.fabric?.afterStep(effects);
  }

  view(): EvpnView {
    return this.fabric?.view() ?? { enabled: false };
  }

  close(): void {
    this.fabric?.close();
    this.fabric = null;
  }
}
