/** A portal that uses as much of the last release as one lab can: LAGs, VLANs, single ports and a gateway. */
import assert from "node:assert/strict";
import {
  type CabledHost,
  eventually,
  type Lab,
  Portal,
  type PortalShape,
  type Xlag,
  type XlagPartner,
} from "../../../control/tools/lab/index.js";
import { ANYCAST_MAC, joinSubnet, makeRouter, neighbour } from "../../lab/support/router.js";
import { LONG_GRACE } from "../../support/daemon.js";
import { OLD } from "./release.js";

export const TAGGED = 10;
export const GATEWAYS = ["10.0.1.1", "fd00:1::1"];

/** Quick elections, and patience with a busy machine. */
const MSLACP_TIMERS = { hello: 0.25, misses: 20, wait: 0.5, "change-wait": 10, restart: LONG_GRACE };

export class Site {
  readonly portal: Portal;
  readonly systems: Xlag[];
  /** Runs the last release. It asks for LACPDUs at the slow rate, so it outlasts a restart on a busy machine. */
  readonly server: XlagPartner;
  /** One on each system, in the server's subnet. */
  readonly singles: CabledHost[];
  /** In another subnet, on the last system. */
  readonly client: CabledHost;

  /** `programs` has the build of each system. */
  constructor(lab: Lab, shape: PortalShape, programs: readonly string[]) {
    const config = {
      system: { grace: LONG_GRACE },
      portal: shape.protocol === "mslacp" ? { timers: MSLACP_TIMERS } : {},
      "host-interfaces": {
        lan1: { vlan: 1, "anycast-mac": ANYCAST_MAC },
        lan2: { vlan: 2, "anycast-mac": ANYCAST_MAC },
      },
      routing: { offload: true },
      metrics: {},
    };
    const portal = (this.portal = new Portal(lab, { ...shape, config }));
    this.systems = portal.systems;
    this.systems.forEach((system, index) => (system.program = programs[index]));
    this.server = portal.addPartner("xlag", "server", { rate: "slow", vlans: [TAGGED] }) as XlagPartner;
    this.server.system.program = OLD;
    this.singles = this.systems.map((system, index) =>
      portal.addHost(`h${index + 1}`, system, { vlans: [TAGGED] }),
    );
    this.client = portal.addHost("client", this.systems.at(-1), { "native-vlan": 2 });
  }

  /** The server's host and the single hosts, less that of a system which is away. */
  hosts(but?: Xlag): CabledHost[] {
    return [this.server.host, ...this.singles.filter((host) => host.cable.near.namespace !== but)];
  }

  async start(): Promise<void> {
    // MSLACP never displaces a master, so the first system is elected before the others start.
    const [first, ...others] = this.systems;
    await Promise.all([first, ...this.portal.partners].map((machine) => machine.start()));
    await first.waitForMembers();
    await Promise.all(others.map((system) => system.start()));
    await this.portal.settled(60);
    for (const system of this.systems) this.makeRouter(system);
    this.hosts().forEach((host, index) => joinSubnet(host, 1, 10 + index));
    joinSubnet(this.client, 2, 10);
    await this.waitForGateway();
  }

  makeRouter(system: Xlag): void {
    makeRouter(system, this.systems.indexOf(system) + 2);
  }

  /** A system answers with the anycast MAC only once it has heard that another has the address too. */
  async waitForGateway(): Promise<void> {
    for (const { namespace, name } of this.singles) {
      await eventually(`${namespace.label} to get the anycast MAC for the gateway`, async () => {
        namespace.ip(`neighbour flush dev ${name}`);
        for (const gateway of GATEWAYS) {
          await namespace.attempt("ping", "-c1", "-W1", gateway);
          assert.equal(neighbour(namespace, gateway)?.lladdr, ANYCAST_MAC);
        }
      });
    }
  }
}

/** A page of the daemon's HTTP server, on the system's own loopback. */
export async function page(system: Xlag, path: string): Promise<string> {
  const script = `http.get("http://127.0.0.1:9785${path}", (answer) => answer.pipe(process.stdout))`;
  const { status, stdout, stderr } = await system.attempt(process.execPath, "-e", script);
  assert.equal(status, 0, stderr);
  return stdout;
}
