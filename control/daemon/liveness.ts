/** The prober's timer and sockets. Echoes have sockets of their own, where no FDB burst can delay them. */
import type { PortalConfig } from "../config/schema.js";
import { unless } from "../linux/errors.js";
import type { Link } from "../linux/links.js";
import { CONTROL_PRIORITY, PacketSocket } from "../linux/packet-socket.js";
import type { Event, ProbeTarget } from "../model/events.js";
import type { ForwardingState } from "../model/forwarding.js";
import { ECHO_FILTER } from "./frame-filters.js";
import { Prober } from "./prober.js";

export class Liveness {
  private readonly sockets = new Map<string, PacketSocket>();
  private readonly prober: Prober;
  private running: { settings: PortalConfig["probe"]; timer: NodeJS.Timeout } | null = null;

  constructor(post: (event: Event) => void) {
    this.prober = new Prober((name) => this.sockets.get(name), post);
  }

  /** Keeps a socket on each of the `names` that is among the `links`. */
  sync(names: readonly string[], links: ReadonlyMap<string, Link>): void {
    for (const [name, socket] of this.sockets) {
      if (names.includes(name) && socket.ifindex === links.get(name)?.ifindex) continue;
      socket.close();
      this.sockets.delete(name);
    }
    for (const name of names.filter((each) => links.has(each) && !this.sockets.has(each))) {
      const options = { interface: name, filter: ECHO_FILTER, priority: CONTROL_PRIORITY };
      unless(["ENODEV"], () => this.sockets.set(name, new PacketSocket(options)));
    }
  }

  /** Costs nothing while its arguments keep their identity. */
  update(
    probe: PortalConfig["probe"] | undefined,
    targets: readonly ProbeTarget[],
    state: ForwardingState,
  ): void {
    this.prober.update(targets, state);
    const settings = this.prober.idle ? undefined : probe;
    if (settings === this.running?.settings) return;
    this.stop();
    if (settings === undefined) return;
    const timer = setInterval(() => this.prober.round(settings.misses), settings.interval * 1000);
    this.running = { settings, timer };
  }

  close(): void {
    this.stop();
    this.sync([], new Map());
  }

  private stop(): void {
    clearInterval(this.running?.timer);
    this.running = null;
  }
}
