import { unwantedFeatures } from "../../kernel/dataplane/changes.js";
import { attachXdp, detachXdp } from "../../kernel/linux/bpf-hooks.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { getFeatures, type Nic, readNic, setFeatures } from "../../kernel/linux/ethtool.js";
import { getLink, type Link, type LinkSettings, setLink } from "../../kernel/linux/links.js";
import { PacketSocket } from "../../kernel/linux/packet-socket.js";
import { explainXdpRefusal } from "../../kernel/nics/drivers.js";
import type { Lab } from "../lab/lab.js";

/** One interface under test, set up as the data plane would set it up. Closing the lab puts its settings back. */
export class End {
  readonly name: string;
  readonly nic: Nic;
  readonly socket: PacketSocket;
  private readonly ifindex: number;
  private attached = false;

  constructor(lab: Lab, { name, ifindex, kind, mtu, promiscuous, up }: Link) {
    this.name = name;
    this.ifindex = ifindex;
    this.nic = readNic(name);
    const features = getFeatures(name);
    const unwanted = unwantedFeatures(kind === "veth", false).filter((each) => features.get(each)?.active);
    const turn = (on: boolean): unknown =>
      setFeatures(name, Object.fromEntries(unwanted.map((each) => [each, on])));
    // Each is a step of its own, so that one that fails does not stop the others.
    for (const setting of [{ up }, { promiscuous }, { mtu }]) lab.onClose(() => this.set(setting));
    lab.onClose(() => turn(true));
    turn(false);
    this.set({ promiscuous: true, up: true });
    this.socket = new PacketSocket({ interface: name, receiveBuffer: 2 ** 21 });
    lab.onClose(() => this.socket.close());
  }

  get link(): Link {
    const link = getLink(this.ifindex);
    if (link === null) throw new Error(`${this.name} has vanished`);
    return link;
  }

  get runsXdp(): boolean {
    return this.attached;
  }

  set(settings: LinkSettings): void {
    setLink(this.ifindex, settings);
  }

  /** Attaches the program, or replaces the last. Returns why the driver refused, if it did. */
  attach(program: number): string | null {
    try {
      attachXdp(this.ifindex, program, "native", this.attached ? "any" : "nothing");
      this.attached = true;
      return null;
    } catch (error) {
      return explainXdpRefusal(this.nic, this.link, messageOf(error));
    }
  }

  detach(): void {
    if (this.attached) detachXdp(this.ifindex, "native");
    this.attached = false;
  }
}
