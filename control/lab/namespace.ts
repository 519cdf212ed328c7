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
    this.sysctl({ "net.ipv4.ip_forward": 0, "net.ipv6.conf.default.disable_ipv6": options.ipv6 ? 0 : 1 });
    this.ip("link set lo up");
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
    return run(["ip", "-netns", this.name, "-batch", "-"], `${commands.join("\n")}\n`);
  }

  sysctl(settings: Record<string, number>): void {
    this.run("sysctl", "-qew", ...Object.entries(settings).map(([key, value]) => `${key}=${value}`));
  }

  interfaces(): string[] {
    const links = JSON.parse(run(["ip", "-netns", this.name, "-json", "link"])) as { ifname: string }[];
    return links.map((link) => link.ifname).filter((name) => name !== "lo");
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
    this.ip(this.stateCommand(name));
  }

  forget(name: string): void {
    this.sockets.delete(name);
  }

  /** Links go down one by one, newest first, so that those to partners are gone before peer links are. */
  setPower(on: boolean): void {
    this.powered = on;
    const names = on ? this.cabled() : this.cabled().reverse();
    this.ip(...names.map((name) => this.stateCommand(name)));
  }

  private stateCommand(name: string): string {
    return `link set dev ${name} ${this.powered && this.sockets.get(name) ? "up" : "down"}`;
  }
}
