import { setTimeout as sleep } from "node:timers/promises";
import type { Host } from "./host.js";
import { withLab } from "./lab.js";
import { linksAvoiding, waitForAggregation } from "./partners/attach.js";
import type { Partner } from "./partners/partner.js";
import { Portal, PORTAL_MAC } from "./portal.js";
import { requirePrograms } from "./programs.js";
import { transfer } from "./traffic/tcp.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  exchange,
  mesh,
  startTraffic,
  type Stream,
  waitForDelivery,
} from "./traffic/traffic.js";
import type { Xlag } from "./xlag.js";

export interface DemoOptions {
  partner: "xlag" | "ovs";
  protocol: "drcp" | "mslacp";
}

type Print = (text: string) => void;

const RATE = 1000;
const PICTURE = `
      h1 --- s1 ======== s2 --- h2       s1 and s2 run xlag, joined by a peer link
               \\        /
                \\      /                 one LAG, with a link to each
                partner --- partner-host
`;

class Demo {
  private readonly partner: Partner;
  private readonly h2: Host;
  private readonly streams: Stream[];

  constructor(
    private readonly portal: Portal,
    options: DemoOptions,
    private readonly print: Print,
  ) {
    this.partner = portal.addPartner(options.partner, "partner");
    const h1 = portal.addHost("h1", portal.system(1));
    this.h2 = portal.addHost("h2", portal.system(2));
    this.streams = mesh([this.partner.host, h1, this.h2]);
  }

  async form(): Promise<void> {
    this.heading("Starting the daemons and waiting for LACP");
    await this.portal.start();
    this.print(`The partner has both links in one LAG. It sees one system, ${PORTAL_MAC}.`);
    await this.show(this.portal.system(1), "portal");
    for (const system of this.portal.systems) await this.show(system, "lags");
  }

  async sendTraffic(): Promise<void> {
    this.heading("Sending numbered unicast and broadcast frames among the three hosts");
    await waitForDelivery(this.streams);
    const report = await exchange(this.streams, 200);
    this.print(`${report.sent} sent, ${report.lost} lost, ${report.duplicated} duplicated`);
    assertExactlyOnce(report);
    await transfer(this.partner.host, this.h2);
    this.print("TCP carried 1 MB from partner-host to h2 and back.");
    await this.show(this.portal.system(1), "fdb");
  }

  async cutLink(): Promise<void> {
    const [link, ...others] = this.partner.links;
    this.heading("Cutting the partner's link to s1");
    await this.measure(this.streams, () => (link?.cut(), waitForAggregation(this.partner, others)));
    await this.show(this.portal.system(1), "lags");
    this.heading("Restoring it");
    await this.measure(this.streams, () => (link?.restore(), this.portal.settled()));
  }

  async killSystem(): Promise<void> {
    const victim = this.portal.system(1);
    this.heading("Pulling the power from s1");
    await this.measure(mesh([this.partner.host, this.h2]), () => {
      victim.die();
      return waitForAggregation(this.partner, linksAvoiding(this.partner, victim));
    });
    await this.show(this.portal.system(2), "lags");
  }

  private async measure(streams: Stream[], change: () => Promise<void>): Promise<void> {
    const traffic = await startTraffic(streams, { rate: RATE });
    await sleep(200);
    await change();
    await waitForDelivery(streams);
    const report = await traffic.stop();
    const { sent, lost, duplicated, outage } = report;
    this.print(
      `${sent} sent, ${lost} lost, ${duplicated} duplicated; longest outage ${outage.toFixed(1)} ms`,
    );
    assertAtMostOnce(report);
  }

  private async show(system: Xlag, view: string): Promise<void> {
    const { stdout, stderr } = await system.cli("show", view);
    this.print(`\n${system.label}# xlag show ${view}\n${(stdout + stderr).trimEnd()}`);
  }

  private heading(text: string): void {
    this.print(`\n== ${text}`);
  }
}

export async function runDemo(options: DemoOptions, print: Print): Promise<void> {
  if (process.getuid?.() !== 0) throw new Error("the demo makes network namespaces, so run it as root");
  requirePrograms({ ip: "iproute2", sysctl: "procps", nsenter: "util-linux" });
  if (options.partner === "ovs") requirePrograms({ "ovs-vswitchd": "openvswitch-switch" });
  await withLab(async (lab) => {
    const shape =
      options.protocol === "drcp"
        ? ({ protocol: "drcp", topology: "pair" } as const)
        : ({ protocol: "mslacp", systems: 2, direct: true } as const);
    const demo = new Demo(new Portal(lab, { ...shape, defaultTimers: true }), options, print);
    print(
      `This network is in namespaces named ${lab.name}-*. Ctrl-C ends the demo and removes them.\n${PICTURE}`.trimEnd(),
    );
    await demo.form();
    await demo.sendTraffic();
    await demo.cutLink();
    await demo.killSystem();
  });
  print("\nDone. Everything that the demo made has been removed.");
}
