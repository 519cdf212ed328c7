import { getLink, type Link, listLinks, setLink } from "../../kernel/linux/links.js";
import { Netlink } from "../../kernel/linux/netlink.js";
import type { Lab } from "./lab.js";
import {
  attempt,
  type CommandLine,
  type Outcome,
  run,
  type Service,
  type ServiceOptions,
} from "./programs.js";

/** One machine of a lab: a network namespace. It sends nothing by itself, as IPv6 is off unless asked for. */
export class Namespace {
  /** As `ip netns` knows it. */
  readonly name: string;
  readonly path: string;
  /** Far quicker than running `ip`, which counts when a fault is timed and in an emulated guest. */
  readonly netlink: Netlink;
  /** The ends of its cables in the order they were made, each with whether it is plugged in. */
  private readonly sockets = new Map<string, boolean>();
  private powered = true;

  constructor(
    readonly lab: Lab,
    readonly label: string,
    options: { ipv6?: boolean } = {},
  ) {
    this.name = `${lab.name}-${label}`;
    this.path = `/run/netns/${this.name}`;
    void lab.folder; // Fails with an explanation if we are not root.
    run(["ip", "netns", "add", this.name]);
    lab.onClose(() => run(["ip", "netns", "delete", this.name]));
    this.netlink = new Netlink("route", this.path);
    lab.onClose(() => this.netlink.close());
    this.sysctl({ "net.ipv4.ip_forward": 0, "net.ipv6.conf.default.disable_ipv6": options.ipv6 ? 0 : 1 });
    this.setUp("lo", true);
  }

  /** The command line that runs `command` here. Unlike `ip netns exec`, it leaves mounts alone. */
  enter(command: CommandLine): CommandLine {
    return ["nsenter", `--net=${this.path}`, ...command];
  }

  run(...command: CommandLine): string {
    return run(this.enter(command));
  }

  attempt(...command: CommandLine): Promise<Outcome> {
    return attempt(this.enter(command));
  }

  spawn(label: string, command: CommandLine, options?: ServiceOptions): Service {
    return this.lab.spawn(`${this.label}-${label}`, this.enter(command), options);
  }

  /** Runs `ip` commands, such as "link set eth0 up", in one process. */
  ip(...commands: string[]): string {
    return run(this.enter(["ip", "-batch", "-"]), `${commands.join("\n")}\n`);
  }

  sysctl(settings: Record<string, number>): void {
    this.run("sysctl", "-qew", ...Object.entries(settings).map(([key, value]) => `${key}=${value}`));
  }

  interfaces(): string[] {
    return listLinks(this.netlink)
      .map((link) => link.name)
      .filter((name) => name !== "lo");
  }

  link(name: string): Link {
    const link = getLink(name, this.netlink);
    if (link === null) throw new Error(`${this.label} has no interface ${name}`);
    return link;
  }

  /** The interfaces that are ends of cables. */
  cabled(): string[] {
    return [...this.sockets.keys()];
  }

  /** The first of PREFIX0, PREFIX1 and so on that no cable has. */
  freeName(prefix = "eth"): string {
    let number = 0;
    while (this.sockets.has(`${prefix}${number}`)) number++;
    return `${prefix}${number}`;
  }

  /** The end of a cable is up while it is plugged in and the machine has power. */
  plug(name: string, plugged: boolean): void {
    this.sockets.set(name, plugged);
    this.setUp(name, this.powered && plugged);
  }

  forget(name: string): void {
    this.sockets.delete(name);
  }

  /** Links go down one by one, newest first, so that those to partners are gone before peer links are. */
  setPower(on: boolean): void {
    this.powered = on;
    const sockets = on ? [...this.sockets] : [...this.sockets].reverse();
    for (const [name, plugged] of sockets) this.setUp(name, on && plugged);
  }

  private setUp(name: string, up: boolean): void {
    setLink(this.link(name).ifindex, { up }, this.netlink);
  }
}
