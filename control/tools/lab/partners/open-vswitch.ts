import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Cable } from "../cable.js";
import { attachHost, type CabledHost } from "../host.js";
import { attempt, type CommandLine } from "../programs.js";
import { waitFor } from "../wait.js";
import type { Partner, PartnerOptions, PartnerSite } from "./partner.js";

/** A private Open vSwitch on its user-space datapath, with one bond and one host. It passes every VLAN. */
export class OpenVswitch implements Partner {
  readonly host: CabledHost;
  readonly links: Cable[];
  private readonly folder: string;

  constructor(
    private readonly site: PartnerSite,
    private readonly options: PartnerOptions = {},
  ) {
    const { namespace } = site;
    this.links = site.links;
    this.host = attachHost(`${namespace.label}-host`, namespace, { mtu: options.cable?.mtu });
    this.folder = join(namespace.lab.folder, namespace.label);
    mkdirSync(this.folder);
  }

  async start(): Promise<void> {
    const { namespace } = this.site;
    const env = { OVS_RUNDIR: this.folder, OVS_DBDIR: this.folder, OVS_LOGDIR: this.folder };
    const [database, socket] = [join(this.folder, "conf.db"), join(this.folder, "db.sock")];
    const logging = ["-vsyslog:off", "-vconsole:warn"];
    await this.tool("ovsdb-tool", "create", database);
    namespace.spawn("ovsdb", ["ovsdb-server", database, `--remote=punix:${socket}`, ...logging], { env });
    await waitFor("the Open vSwitch database", () => existsSync(socket));
    const control = `--unixctl=${join(this.folder, "control")}`;
    namespace.spawn(
      "ovs",
      ["ovs-vswitchd", `unix:${socket}`, "--disable-system", control, ...logging, "-vbond:console:info"],
      { env },
    );
    await this.tool("ovs-vsctl", `--db=unix:${socket}`, "--retry", ...this.setup().join(" -- ").split(" "));
  }

  async aggregated(): Promise<Cable[]> {
    const status = await this.appctl("bond/show");
    if (this.options.mode !== "off" && !status.includes("lacp_status: negotiated")) return [];
    return this.links.filter((link) => status.includes(`member ${link.far.name}: enabled`));
  }

  status(): Promise<string> {
    return this.appctl("lacp/show");
  }

  appctl(...args: string[]): Promise<string> {
    return this.tool("ovs-appctl", "--target", join(this.folder, "control"), ...args);
  }

  /** Deals the flows out afresh. By itself, this bond never moves one to a link that has come back. */
  async redistribute(): Promise<void> {
    const basis = `other_config:bond-hash-basis=${this.site.namespace.lab.nextNumber()}`;
    await this.tool("ovs-vsctl", `--db=unix:${join(this.folder, "db.sock")}`, "set", "port", "bond0", basis);
  }

  private setup(): string[] {
    const { mode = "active", rate = "fast" } = this.options;
    const bond = [
      ...this.links.map((link) => link.far.name),
      `lacp=${mode}`,
      `bond_mode=${mode === "off" ? "balance-slb" : "balance-tcp"}`,
      `other_config:lacp-time=${rate}`,
      // Rebalancing would move flows, and so reorder them, while the links are steady.
      "other_config:bond-rebalance-interval=0",
    ];
    return [
      "init",
      "add-br br0",
      `set bridge br0 datapath_type=netdev other_config:hwaddr=${this.host.cable.near.mac}`,
      `add-port br0 ${this.host.cable.near.name}`,
      `add-bond br0 bond0 ${bond.join(" ")}`,
    ];
  }

  private async tool(...command: CommandLine): Promise<string> {
    const { status, stdout, stderr } = await attempt(command);
    if (status !== 0) throw new Error(`${command[0]} failed: ${stderr.trim()}`);
    return stdout;
  }
}
