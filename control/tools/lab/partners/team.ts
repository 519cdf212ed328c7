import { type Cable, nextMac } from "../cable.js";
import { type Host, hostOn } from "../host.js";
import { waitFor } from "../wait.js";
import type { Partner, PartnerOptions, PartnerSite } from "./partner.js";

interface TeamState {
  ports: Record<string, { runner: { state: string; selected: boolean; aggregator: { selected: boolean } } }>;
}

/** The kernel's team driver under teamd's LACP runner. */
export class Team implements Partner {
  readonly host: Host;
  readonly links: Cable[];
  /** teamd names its control socket after the device, in a folder that all namespaces share. */
  private readonly device: string;

  constructor(
    { namespace, links }: PartnerSite,
    private readonly options: PartnerOptions = {},
  ) {
    this.links = links;
    this.device = `${namespace.lab.name}-${namespace.lab.nextNumber()}`;
    namespace.ip(`link add name ${this.device} address ${nextMac(namespace.lab)} type team`);
    this.host = hostOn(namespace, this.device);
  }

  async start(): Promise<void> {
    const { namespace } = this.host;
    const { mode = "active", rate = "fast" } = this.options;
    const config = {
      device: this.device,
      hwaddr: this.host.mac,
      runner: { name: "lacp", active: mode === "active", fast_rate: rate === "fast", tx_hash: ["l3", "l4"] },
      link_watch: { name: "ethtool" },
      ports: Object.fromEntries(this.links.map((link) => [link.far.name, {}])),
    };
    const names = [this.device, ...this.links.map((link) => link.far.name)];
    namespace.ip(...names.map((name) => `link set ${name} down`));
    namespace.spawn("teamd", [
      "teamd",
      "--take-over",
      "--no-quit-destroy",
      "--config",
      JSON.stringify(config),
    ]);
    await waitFor("teamd", async () => (await this.status()).includes("ports"));
    namespace.ip(`link set ${this.device} up`);
  }

  async aggregated(): Promise<Cable[]> {
    const { ports } = JSON.parse(await this.status()) as TeamState;
    return this.links.filter((link) => {
      const runner = ports[link.far.name]?.runner;
      return runner?.state === "current" && runner.selected && runner.aggregator.selected;
    });
  }

  async status(): Promise<string> {
    return (await this.host.namespace.attempt("teamdctl", this.device, "state", "dump")).stdout;
  }
}
