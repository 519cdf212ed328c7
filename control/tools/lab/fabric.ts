/**
 * An EVPN fabric: a DRCP rack, an MSLACP rack and a plain Linux tunnel endpoint, behind one routed spine. All run
 * FRR with the configuration of the example.
 */
import { readFileSync } from "node:fs";
import { builtFile } from "../../kernel/built.js";
import { VXLAN_OVERHEAD } from "../../portal/evpn/config.js";
import type { FabricView } from "../../portal/evpn/standing.js";
import { Cable } from "./cable.js";
import { Frr } from "./frr.js";
import { attachHost, type CabledHost, type Host, hostOn } from "./host.js";
import type { Lab } from "./lab.js";
import { Namespace } from "./namespace.js";
import type { Partner } from "./partners/partner.js";
import { Portal, type PortalOptions } from "./portal.js";
import { Segment } from "./segment.js";
import type { Stream } from "./traffic/traffic.js";
import { waitFor } from "./wait.js";
import type { Xlag } from "./xlag.js";

export const FABRIC_VLANS = [10, 20] as const;
export type FabricVlan = (typeof FABRIC_VLANS)[number];

/** Offloads stay on outside the racks, so TCP comes out of the tunnel in large segments, as it does from a NIC. */
const OFFLOADING = { plain: true };
const UNDERLAY = { ...OFFLOADING, mtu: 1500 + VXLAN_OVERHEAD };
export const vniOf = (vlan: number): number => 10_000 + vlan;

/** The example's, for other numbers and neighbours. Sessions are tried every second, to keep labs short. */
function frrConfig(rack: number, system: number, neighbours: readonly string[]): string {
  const sessions = neighbours.map((address) => ` neighbor ${address} peer-group fabric\n`).join("");
  return readFileSync(builtFile("../examples/evpn-frr.conf"), "utf8")
    .replace("65001", String(65_000 + rack))
    .replace("203.0.113.11", `203.0.113.${rack}${system}`)
    .replace("192.0.2.1/", `${tunnelAddress(rack)}/`)
    .replace(/( neighbor \d.*\n)+/, ` neighbor fabric timers connect 1\n${sessions}`);
}

function tunnelAddress(rack: number): string {
  return `192.0.2.${rack}`;
}

/** Makes the machine a router that spreads flows over its equal paths. */
function route(machine: Namespace): void {
  machine.sysctl({
    "net.ipv4.ip_forward": 1,
    "net.ipv4.fib_multipath_hash_policy": 1,
    "net.ipv4.conf.all.ignore_routes_with_linkdown": 1,
  });
}

/** Each cable to the spine is a subnet, numbered as the spine's interface is. The spine is its first host. */
function addressOn(spineInterface: string, host: 1 | 2): string {
  return `100.64.${spineInterface.replace("eth", "")}.${host}`;
}

function uplink(machine: Namespace, name: string, spine: Namespace): Cable {
  const cable = new Cable([machine, name], spine, UNDERLAY);
  spine.ip(`address add ${addressOn(cable.far.name, 1)}/30 dev ${cable.far.name}`);
  machine.ip(`address add ${addressOn(cable.far.name, 2)}/30 dev ${name}`);
  return cable;
}

const spinesOf = (uplinks: readonly Cable[]): string[] => uplinks.map(({ far }) => addressOn(far.name, 1));

/** A system of a rack, with what joins it to the spine. */
export interface Leaf {
  system: Xlag;
  frr: Frr;
  uplinks: Cable[];
}

/** A pair of systems with a dual-homed `server`, and a `single` host on the second. Both tag their VLANs. */
export class Rack {
  readonly portal: Portal;
  readonly address: string;
  readonly server: Partner;
  readonly single: CabledHost;
  readonly leaves: [Leaf, Leaf];

  constructor(
    readonly name: string,
    number: number,
    spine: Namespace,
    options: PortalOptions,
  ) {
    const vlans = [...FABRIC_VLANS];
    this.address = tunnelAddress(number);
    this.portal = new Portal(spine.lab, options, name);
    this.server = this.portal.addPartner("ovs", `${name}-server`, { vlans, rate: "slow" });
    this.single = this.portal.addHost(`${name}-single`, this.portal.system(2), { vlans });
    const leaf = (place: number): Leaf => {
      const system = this.portal.system(place);
      const names = ["up0", "up1"];
      const uplinks = names.map((each) => uplink(system, each, spine));
      const vnis = Object.fromEntries(vlans.map((vlan) => [vlan, vniOf(vlan)]));
      route(system);
      system.configure({ evpn: { address: this.address, vnis, uplinks: names } });
      return { system, uplinks, frr: new Frr(system, () => frrConfig(number, place, spinesOf(uplinks))) };
    };
    this.leaves = [leaf(1), leaf(2)];
  }
}

/** A kernel bridge and a vxlan device for each VLAN, as FRR's manual has them. */
export function plainEndpoint(machine: Namespace, address: string, vlan: number, port: string): void {
  machine.sysctl({ "net.bridge.bridge-nf-call-iptables": 0, "net.bridge.bridge-nf-call-arptables": 0 });
  machine.ip(
    `address replace ${address}/32 dev lo`,
    `link add name br${vlan} up type bridge mcast_snooping 0`,
    `link add name vx${vlan} up mtu 1500 master br${vlan} type vxlan id ${vniOf(vlan)} local ${address} dstport 4789 nolearning`,
    `link set dev vx${vlan} type bridge_slave learning off`,
    `link set dev ${port} master br${vlan}`,
  );
}

export class Fabric {
  readonly spine: Namespace;
  readonly racks: [drcp: Rack, mslacp: Rack];
  readonly plain: Frr;
  /** The plain endpoint's hosts, which have no tags. */
  readonly plainHosts: Record<FabricVlan, CabledHost>;
  /** An untagged host of VLAN 10 that can move between the racks with no change of carrier, as a guest does. */
  readonly roamer: Host;
  private readonly hypervisor: Segment;
  private readonly berths = new Map<Rack, Cable>();
  private readonly spineFrr: Frr;

  constructor(lab: Lab, options: Pick<PortalOptions, "defaultTimers"> = {}) {
    const spine = (this.spine = new Namespace(lab, "spine"));
    this.racks = [
      new Rack("a", 1, spine, { ...options, protocol: "drcp", topology: "pair" }),
      new Rack("b", 2, spine, { ...options, protocol: "mslacp", systems: 2, direct: true }),
    ];

    const plain = new Namespace(lab, "plain");
    const plainUplink = uplink(plain, "up0", spine);
    route(plain);
    this.plain = new Frr(plain, () => frrConfig(3, 1, spinesOf([plainUplink])));
    this.plainHosts = {
      10: attachHost("plain10", plain, OFFLOADING),
      20: attachHost("plain20", plain, OFFLOADING),
    };
    for (const vlan of FABRIC_VLANS)
      plainEndpoint(plain, tunnelAddress(3), vlan, this.plainHosts[vlan].cable.near.name);

    route(spine);
    const leaves = spine.cabled().map((name) => addressOn(name, 2));
    this.spineFrr = new Frr(spine, () =>
      frrConfig(9, 1, leaves).replace(/ +(network|advertise-all-vni).*\n/g, ""),
    );

    this.hypervisor = new Segment(lab, "hypervisor");
    const guest = this.hypervisor.connect(new Namespace(lab, "roamer"));
    this.roamer = hostOn(guest.near.namespace, guest.near.name);
    for (const rack of this.racks) {
      const berth = new Cable(rack.portal.system(2), this.hypervisor.namespace);
      rack.portal.system(2).configure({ ports: { [berth.near.name]: { "native-vlan": 10 } } });
      this.berths.set(rack, berth);
    }
    this.moveRoamer(this.racks[0]);
  }

  get leaves(): Leaf[] {
    return this.racks.flatMap((rack) => rack.leaves);
  }

  moveRoamer(to: Rack): void {
    const commands = (wanted: boolean): string[] =>
      [...this.berths]
        .filter(([rack]) => (rack === to) === wanted)
        .map(([, { far }]) => `link set dev ${far.name} ${wanted ? "master main" : "nomaster"}`);
    this.hypervisor.namespace.ip(...commands(false), ...commands(true));
  }

  async start(): Promise<void> {
    const routers = [this.spineFrr, this.plain, ...this.leaves.map(({ frr }) => frr)];
    await Promise.all([...routers, ...this.racks.map(({ portal }) => portal)].map((each) => each.start()));
    await this.settled();
  }

  /** Waits until every link is in use, every system knows both other endpoints, and the spine has every path. */
  async settled(): Promise<void> {
    for (const rack of this.racks) {
      await rack.portal.settled(60);
      for (const { system } of rack.leaves) {
        await waitFor(`${system.label} to join the fabric`, async () => {
          const { problems, vnis } = await system.show<FabricView>("evpn");
          if (problems.length > 0) throw new Error(problems.join("; "));
          return vnis.every((vni) => vni["remote-vteps"].length === 2);
        });
      }
      await this.waitForPaths(
        rack,
        rack.leaves.flatMap(({ uplinks }) => uplinks),
      );
    }
  }

  /** Waits until the spine reaches the rack's tunnel address by just these uplinks. */
  async waitForPaths(rack: Rack, uplinks: readonly Cable[]): Promise<void> {
    const wanted = uplinks
      .map(({ far }) => far.name)
      .sort()
      .join();
    await waitFor(
      `the spine to reach ${rack.address} by [${wanted}]`,
      async () => {
        const { stdout } = await this.spine.attempt("ip", "route", "show", rack.address);
        const used = (stdout.match(/(?<=dev )\S+/g) ?? []).sort().join();
        if (used !== wanted) throw new Error(`it uses [${used}]`);
        return true;
      },
      60,
    );
  }

  /** The machine loses power, and FRR with it. */
  async kill({ system, frr }: Leaf): Promise<void> {
    const ended = frr.end("SIGKILL");
    system.die();
    await ended;
  }

  async revive({ system, frr }: Leaf): Promise<void> {
    await system.revive();
    await frr.start();
  }

  /** In each VLAN: unicast between every two of the `tagged` hosts and the plain one, and a flood from each. */
  streams(tagged: readonly Host[], flood: Stream["flood"] = "broadcast"): Stream[] {
    return FABRIC_VLANS.flatMap((vlan) => {
      const plain = this.plainHosts[vlan];
      const fromTagged = tagged.flatMap((from): Stream[] => {
        const others = tagged.filter((host) => host !== from);
        return [
          { from, to: others, vlan, flood },
          { from, to: [plain], vlan, arrivesOn: null, flood },
          { from, to: plain, vlan, arrivesOn: null },
          ...others.map((to) => ({ from, to, vlan })),
        ];
      });
      const fromPlain = [tagged, ...tagged].map((to): Stream => ({
        from: plain,
        to,
        arrivesOn: vlan,
        flood,
      }));
      return [...fromTagged, ...fromPlain];
    });
  }
}
