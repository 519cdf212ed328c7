import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Namespace } from "./namespace.js";
import { attempt, type Service } from "./programs.js";
import { waitFor } from "./wait.js";

/** FRR's zebra and bgpd on one machine, with their files and sockets in the lab's folder. */
export class Frr {
  private readonly folder: string;
  private services: Service[] = [];

  /** `config` gives what would be in frr.conf. */
  constructor(
    readonly namespace: Namespace,
    private readonly config: () => string,
  ) {
    this.folder = join(namespace.lab.folder, `frr-${namespace.label}`);
  }

  async start(): Promise<void> {
    rmSync(this.folder, { recursive: true, force: true });
    mkdirSync(this.folder);
    const lines = this.config().split("\n");
    const isZebras = (line: string): boolean => /^(no )?zebra /.test(line);
    this.spawn("zebra", lines.filter(isZebras));
    await waitFor(`zebra on ${this.namespace.label}`, () => existsSync(join(this.folder, "zserv.api")));
    this.spawn(
      "bgpd",
      lines.filter((line) => !isZebras(line)),
    );
  }

  /** With SIGKILL it leaves its routes and addresses in the kernel. */
  async end(signal: NodeJS.Signals): Promise<void> {
    await Promise.all(this.services.splice(0).map((service) => service.end(signal)));
  }

  /** What a `show` command prints as JSON. */
  async show(daemon: "zebra" | "bgpd", command: string): Promise<unknown> {
    const { stdout } = await attempt([
      "vtysh",
      "--vty_socket",
      this.folder,
      "-d",
      daemon,
      "-c",
      `show ${command} json`,
    ]);
    return JSON.parse(stdout);
  }

  private spawn(daemon: string, config: readonly string[]): void {
    const file = (name: string): string => join(this.folder, name);
    writeFileSync(file(`${daemon}.conf`), `${config.join("\n")}\n`);
    const files = ["--config_file", file(`${daemon}.conf`), "--pid_file", file(`${daemon}.pid`)];
    const sockets = ["--socket", file("zserv.api"), "--vty_socket", this.folder, "--vty_port", "0"];
    // It stays root, so that it can reach the lab's folder, and dies with us.
    const user = ["--user", "root", "--group", "frrvty"];
    const command = [`/usr/lib/frr/${daemon}`, ...files, ...sockets, ...user, "--log", "stdout"] as const;
    const service = this.namespace.spawn(daemon, [...command, "--log-level", "warnings"]);
    const crashLogs = `/var/tmp/frr/${daemon}.${service.process.pid}`;
    this.namespace.lab.onClose(() => rmSync(crashLogs, { recursive: true, force: true }));
    this.services.push(service);
  }
}
