/** A simulated portal under either protocol: systems s1, s2 and so on, and partners with a link to each. */
import assert from "node:assert/strict";
import { Simulation } from "../../../control/tools/sim/simulation.js";

export const PORTAL_MAC = "02:00:00:00:00:aa";
export const PAIRS = [
  { protocol: "drcp", systems: 2 },
  { protocol: "mslacp", systems: 2 },
];
/** Three DRCP systems form a chain, whose ends talk through the middle. */
export const TRIOS = PAIRS.map((shape) => ({ ...shape, systems: 3 }));
const FLOWS = 16;

export class Site {
  /** Host hN is on port `edge` of sN, and each partner has the host of its own name in upper case. */
  constructor({ protocol, systems, adjust = () => {}, lacp = {}, mtu = () => 1500, ...options }) {
    this.sim = new Simulation(options);
    this.numbers = Array.from({ length: systems }, (_, index) => index + 1);
    this.configs = new Map();
    const address = (number) => `198.51.100.${number}`;
    for (const number of this.numbers) {
      const chained = [number > 1 && "left", number < systems && "right"].filter(Boolean);
      const config = {
        portal: {
          protocol,
          mac: PORTAL_MAC,
          key: "site-key",
          keepalive: {
            address: address(number),
            peers: this.numbers.filter((other) => other !== number).map(address),
          },
          ...(protocol === "drcp"
            ? { number, "peer-links": chained }
            : { priority: 200 - number, "peer-links": ["left"] }),
        },
        lags: {
          a: { id: 1, members: ["a0"], vlans: [10, 20], lacp: { ...lacp } },
          b: { id: 2, members: ["b0"], vlans: [10, 20] },
        },
        ports: { edge: { vlans: [5, 10, 20, 30] }, spare: {} },
      };
      adjust(number, config);
      this.configs.set(number, config);
      this.sim.addSystem(`s${number}`, config);
      this.sim.addHost(`h${number}`, `s${number}:edge`);
    }
    if (protocol === "mslacp") this.sim.addSwitch("sync");
    for (const number of this.numbers) {
      if (protocol === "mslacp") this.sim.connect(`s${number}:left`, "sync", { mtu: 9100 });
      else if (number > 1) this.sim.connect(`s${number}:left`, `s${number - 1}:right`, { mtu: 9100 });
    }
    const members = this.numbers.map((number) => `s${number}`);
    for (const lag of ["a", "b"]) {
      const vlans = [10, 20, 30];
      this.sim.addSystem(lag, {
        lags: { up: { members, vlans, lacp: lag === "a" ? lacp : {} } },
        ports: { edge: { vlans } },
      });
      for (const number of this.numbers)
        this.sim.connect(`s${number}:${lag}0`, `${lag}:s${number}`, {
          mtu: lag === "a" ? mtu(number) : 1500,
        });
      this.sim.addHost(lag.toUpperCase(), `${lag}:edge`);
    }
  }

  static formed(options) {
    const site = new Site(options);
    site.sim.run(12_000);
    return site;
  }

  machine(number) {
    return this.sim.machine(`s${number}`);
  }

  view(number) {
    return this.machine(number).system.showPortal(this.sim.now);
  }

  member(number, lag = "a") {
    return this.machine(number).system.showLags(this.sim.now)[lag].members[`${lag}0`];
  }

  /** The numbers of the systems whose member of the LAG forwards. */
  open(lag = "a") {
    return this.numbers.filter(
      (number) => this.machine(number).running && this.member(number, lag).distributing,
    );
  }

  reload(number, change) {
    const config = structuredClone(this.configs.get(number));
    change(config);
    this.configs.set(number, config);
    this.machine(number).reconfigure(config);
  }

  /** The port that each system's data plane has for an address. */
  ports(mac, vlan = 1) {
    return this.numbers.map((number) => this.machine(number).dataPlane?.lookup({ mac, vlan })?.port ?? null);
  }

  logged(number, pattern) {
    return this.sim.timeline.filter(({ source, text }) => source === `s${number}` && pattern.test(text));
  }

  /** How many of 16 flows arrive. */
  arrivals(from, to, vlan) {
    const packets = Array.from({ length: FLOWS }, (_, flow) => this.sim.send(from, to, { flow, vlan }));
    this.sim.run(2);
    return packets.filter(({ deliveries }) => deliveries.has(to)).length;
  }

  /** Fails unless every flow between A and each other host arrives, every 50 ms for the duration. */
  assertCarries(vlan, duration = 0, others = ["B", ...this.numbers.map((number) => `h${number}`)]) {
    const end = this.sim.now + duration;
    do {
      for (const other of others) {
        const counts = [this.arrivals("A", other, vlan), this.arrivals(other, "A", vlan)];
        assert.deepEqual(counts, [FLOWS, FLOWS], `A and ${other} in VLAN ${vlan} at ${this.sim.now} ms`);
      }
      this.sim.run(50);
    } while (this.sim.now < end);
  }
}
