/** A guest that boots a Debian of its own with systemd, and runs shell scripts for the test. */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Service } from "../../../control/tools/lab/programs.js";
import { bootArguments, share } from "../../kernel/harness/guest.js";
import { makeInitramfs } from "../../kernel/harness/initramfs.js";
import { CHECKOUT, type Kernel } from "../../kernel/harness/kernel.js";
import { machineWith } from "../../kernel/harness/machines.js";

const AGENT_UNIT = "[Unit]\nAfter=xlag.service\n[Service]\nExecStart=/usr/local/sbin/agent\n";
const copy = (from: string, to: string) => execFileSync("cp", ["--archive", from, to]);

function makeRoot(root: string, kernel: Kernel): void {
  const pristine = join(CHECKOUT, "build/debian");
  if (!existsSync(pristine)) execFileSync(join(CHECKOUT, "scripts/make-root"), [pristine]);
  copy(pristine, root);
  if (kernel.modules) copy(join(kernel.modules.root, "lib/modules"), join(root, "usr/lib"));
  copyFileSync(new URL("agent", import.meta.url), join(root, "usr/local/sbin/agent"));
  const units = join(root, "etc/systemd/system");
  writeFileSync(join(units, "agent.service"), AGENT_UNIT);
  symlinkSync("../agent.service", join(units, "multi-user.target.wants/agent.service"));
  // There is no udev to announce a console, and 9p cannot hold a journal.
  symlinkSync("/dev/null", join(units, "getty.target"));
  rmSync(join(root, "var/log/journal"), { recursive: true, force: true });
  writeFileSync(join(root, "etc/hostname"), "router\n");
}

export class Debian {
  readonly consoleLog: string;
  private readonly root: string;
  private qemu: Service | undefined;
  private port;
  private lines;

  constructor(
    private readonly kernel: Kernel,
    name: string,
  ) {
    const folder = join(CHECKOUT, "build/guests", name.replace(/[^\w.+-]/g, "_"));
    [this.root, this.consoleLog] = [join(folder, "root"), join(folder, "console.log")];
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    makeRoot(this.root, kernel);
  }

  /** Puts a file in the guest's /root. Call it before `boot`. */
  add(file: string, name: string): void {
    copyFileSync(file, join(this.root, "root", name));
  }

  async boot(): Promise<void> {
    const socket = join(tmpdir(), `xlag-guest-${process.pid}`);
    const server = createServer().listen(socket);
    const initramfs = makeInitramfs(this.kernel, join(this.root, ".."), new URL("init", import.meta.url));
    this.qemu = new Service(
      [
        ...machineWith("virtio"),
        ...bootArguments(this.kernel, initramfs, "virtio"),
        ...["-serial", `unix:${socket}`],
        ...share("root", this.root),
      ],
      this.consoleLog,
    );
    this.port = await this.unlessEnded(new Promise((done) => server.once("connection", done))).finally(() =>
      server.close(),
    );
    this.lines = createInterface({ input: this.port })[Symbol.asyncIterator]();
    await this.booted();
  }

  async reboot(): Promise<void> {
    this.send("systemctl reboot");
    await this.booted();
  }

  async attempt(script: string): Promise<{ status: number; output: string }> {
    this.send(script);
    const [status, output = ""] = (await this.nextLine()).split(" ");
    return { status: Number(status), output: Buffer.from(output, "base64").toString().trimEnd() };
  }

  /** Every command of the script must succeed. Returns what they print. */
  async run(script: string): Promise<string> {
    const { status, output } = await this.attempt(script);
    assert.equal(status, 0, `${script}\n${output}`);
    return output;
  }

  async close(): Promise<void> {
    await this.qemu?.end("SIGKILL");
    rmSync(this.root, { recursive: true });
  }

  private send(script: string): void {
    this.port.write(`${Buffer.from(script).toString("base64")}\n`);
  }

  private async booted(): Promise<void> {
    while (!(await this.nextLine()).endsWith("ready"));
  }

  private async nextLine(): Promise<string> {
    const { done, value } = await this.lines.next();
    if (done) throw new Error(`the guest has ended; see ${this.consoleLog}`);
    return value;
  }

  private unlessEnded<T>(promise: Promise<T>): Promise<T> {
    const ended = this.qemu.exited.then(() => assert.fail(`QEMU did not start; see ${this.consoleLog}`));
    return Promise.race([promise, ended]);
  }
}
