/** A second control socket, on which the members of `system.read-group` may look and not touch. */
import { chmodSync, chownSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { printable } from "../../base/wire/text.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { READ_SOCKET } from "./protocol.js";
import { ControlServer, type Handler } from "./server.js";

/** The daemon runs no program, so it knows only the groups of this file. */
function groupId(group: string): number {
  const lines = readFileSync("/etc/group", "utf8").split("\n");
  const id = lines.map((line) => line.split(":")).find(([name]) => name === group)?.[2] ?? group;
  if (/^\d{1,9}$/.test(id)) return Number(id);
  throw new Error(
    `system.read-group: /etc/group has no group ${printable(group)}; add it, or give its number`,
  );
}

export class Readers {
  private open: { group: number; server: ControlServer } | null = null;

  constructor(
    private readonly runDir: string,
    private readonly handle: Handler,
  ) {}

  /** If the group is unknown, it throws and nothing changes. */
  async configure(name: string | undefined): Promise<void> {
    const group = name === undefined ? undefined : groupId(name);
    if (group === undefined || group !== this.open?.group) this.close();
    if (group === undefined) return;
    this.open ??= { group, server: await this.listen() };
    try {
      const socket = join(this.runDir, READ_SOCKET);
      chownSync(socket, -1, group);
      chmodSync(socket, 0o660);
      // The folder stays root's, or systemd would take back all that is in it whenever it runs a command of the unit.
      // Nobody else may read it, since that is all it takes to hold its lock.
      chmodSync(this.runDir, statSync(this.runDir).mode | 0o011);
    } catch (error) {
      this.close();
      const refused = (error as NodeJS.ErrnoException).code === "EPERM";
      const why = refused ? "the daemon lacks CAP_CHOWN; add it to the unit" : messageOf(error);
      throw new Error(`system.read-group: cannot let the group in: ${why}`, { cause: error });
    }
  }

  private async listen(): Promise<ControlServer> {
    const server = new ControlServer((request) => {
      if (request.command === "show" || request.command === "explain") return this.handle(request);
      throw new Error("only root may do that; system.read-group may use status, show and explain");
    });
    await server.listen(this.runDir, READ_SOCKET);
    return server;
  }

  close(): void {
    this.open?.server.close();
    this.open = null;
    // A daemon that was killed may have left one.
    rmSync(join(this.runDir, READ_SOCKET), { force: true });
  }
}
