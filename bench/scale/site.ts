/** A pair of systems with many LAGs. The first is measured: it has two members in each LAG, the second one. */
import { setTimeout as sleep } from "node:timers/promises";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { type Mac, readMac } from "../../control/base/wire/mac.js";
import { request } from "../../control/daemon/control/client.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { REJECT } from "../../control/kernel/linux/socket-filter.js";
import { Cable, type Lab, Portal, waitFor, Xlag } from "../../control/tools/lab/index.js";

export interface Size {
  lags: number;
  vlans: number;
  addresses: number;
}

export type Protocol = "drcp" | "mslacp";

const FRAMES_PER_BURST = 200;
const FIRST_ADDRESS = 0x0a_00_00_00_00_00;

function address(index: number): Mac {
  const octets = Buffer.alloc(6);
  octets.writeUIntBE(FIRST_ADDRESS + index, 0, 6);
  return readMac(octets, 0);
}

export class Site {
  readonly portal: Portal;
  readonly measured: Xlag;
  /** It speaks LACP and carries no VLAN, so that its LAGs make no loop. */
  readonly partner: Xlag;
  /** The cables of each LAG, the measured system's first. */
  readonly lags: Cable[][];

  constructor(
    lab: Lab,
    protocol: Protocol,
    readonly size: Size,
  ) {
    const shape = protocol === "drcp" ? ({ protocol, topology: "pair" } as const) : { protocol, systems: 2 };
    this.portal = new Portal(lab, { ...shape, defaultTimers: true });
    this.measured = this.portal.system(1);
    this.partner = new Xlag(lab, "partner");
    this.lags = Array.from({ length: size.lags }, (_, index) => this.addLag(index + 1));
  }

  async start(): Promise<void> {
    for (const machine of [this.partner, ...this.portal.systems]) await machine.start();
    await this.settled();
  }

  async settled(): Promise<void> {
    for (const machine of [...this.portal.systems, this.partner]) await machine.waitForMembers(undefined, 60);
  }

  /** Sends from every address until the measured system knows them all. */
  async populate(): Promise<void> {
    await this.withSockets(async (send) => {
      const learned = async (): Promise<boolean> => {
        for (let index = 0; index < this.size.addresses; index++) {
          send(index);
          if (index % FRAMES_PER_BURST === 0) await sleep(5);
        }
        const { fdb } = await request(this.measured.runDir, { command: "show", view: "counters" });
        if (fdb.entries < this.size.addresses) throw new Error(`only ${fdb.entries} were learned`);
        return true;
      };
      await waitFor("the addresses to be learned", learned, 120);
    });
  }

  /** Keeps a few hundred frames a second crossing the measured system until `work` has ended. */
  withTraffic<T>(work: () => Promise<T>): Promise<T> {
    return this.withSockets(async (send) => {
      const timer = setInterval(() => send(this.size.vlans), 2);
      return work().finally(() => clearInterval(timer));
    });
  }

  /** `send` sends from one of the addresses to the first of its VLAN, so that few frames are flooded. */
  private async withSockets<T>(use: (send: (index: number) => void) => Promise<T>): Promise<T> {
    const { vlans } = this.size;
    const options = { netns: this.partner.path, filter: [REJECT] };
    const sockets = this.lags.map((cables) =>
      cables.slice(0, 2).map(({ far }) => new PacketSocket({ ...options, interface: far.name })),
    );
    const send = (index: number): void => {
      const frame = encodeEthernet({
        destination: address(index % vlans),
        source: address(index),
        vlan: 1 + (index % vlans),
        etherType: EtherType.ipv4,
        payload: Buffer.alloc(0),
      });
      for (const socket of sockets[index % sockets.length] ?? []) socket.send(frame);
    };
    try {
      return await use(send);
    } finally {
      for (const socket of sockets.flat()) socket.close();
    }
  }

  private addLag(id: number): Cable[] {
    const systems = [this.measured, this.measured, this.portal.system(2)];
    const cables = systems.map((system) => new Cable(system, this.partner, { lateCarrier: true }));
    const name = `lag${id}`;
    for (const system of this.portal.systems) {
      const members = cables.filter(({ near }) => near.namespace === system).map(({ near }) => near.name);
      const lag = { id, members, vlans: `1-${this.size.vlans}`, "native-vlan": null };
      system.configure({ lags: { [name]: { ...lag, "discard-wrong-conversation": "off" } } });
    }
    const members = cables.map(({ far }) => far.name);
    this.partner.configure({ lags: { [name]: { members, "native-vlan": null } } });
    return cables;
  }
}
