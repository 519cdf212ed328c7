/** A machine that is set up by the manual's shell commands, and that boots from the files which they install. */
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run, Xlag } from "../../../control/tools/lab/index.js";
import { PATIENT } from "../../../control/tools/lab/xlag.js";
import { parse } from "yaml";
import { LONG_GRACE } from "../../support/daemon.js";
import { REAL_TIMERS } from "./router-site.js";

const CHECKOUT = fileURLToPath(new URL("../../..", import.meta.url));

const PATIENCE = {
  system: { grace: LONG_GRACE },
  portal: { probe: PATIENT.probe, keepalive: { timeout: PATIENT.keepaliveTimeout } },
};

/** What stands in for the commands that would change the real machine. */
const PRELUDE = `
  apt-get() { shift; dpkg-query --show "$@"; }
  xlag() { "$NODE" "$XLAG" "$@"; }
  systemctl() { [ "$1" = enable ]; shift; echo "$@" >> "$ROOT/enabled"; }
  reboot() { :; }
`;

export class BootedMachine extends Xlag {
  readonly root = join(this.lab.folder, this.label, "root");
  /** What the test changes in the installed configuration. */
  overrides = {};
  conntrackd;

  /** Runs shell commands, with /etc in the machine's own folder, and the checkout for the package's documents. */
  type(commands) {
    mkdirSync(this.root, { recursive: true });
    const variables = [
      `ROOT=${this.root}`,
      `NODE=${process.execPath}`,
      `XLAG=${this.program}`,
      `DOCS=${CHECKOUT}`,
    ];
    run(
      this.enter(["env", ...variables, "bash", "-e"]),
      PRELUDE +
        commands.replaceAll(" /etc/", ' "$ROOT"/etc/').replaceAll(" /usr/share/doc/xlag/", ' "$DOCS"/'),
    );
  }

  read(path) {
    return readFileSync(join(this.root, path), "utf8");
  }

  edit(path, change) {
    writeFileSync(join(this.root, path), change(this.read(path)));
  }

  /** Does what systemd would, on a kernel that remembers nothing. Only eth8 is up. */
  async start() {
    const enabled = this.read("enabled").split(/\s/);
    this.forgetEverything();
    for (const name of readdirSync(join(this.root, "etc/sysctl.d")))
      this.run("sysctl", "-q", "--load=" + join(this.root, "etc/sysctl.d", name));
    if (enabled.includes("nftables")) this.run("nft", "--file", join(this.root, "etc/nftables.conf"));
    assert.ok(enabled.includes("xlag"));
    this.config = parse(this.read("etc/xlag/xlag.yaml"));
    this.configure({ system: { name: this.label } })
      .configure(REAL_TIMERS ? {} : PATIENCE)
      .configure(this.overrides);
    await super.start();
    const dropIn = this.read("etc/systemd/system/xlag.service.d/routes.conf");
    for (const [, command] of dropIn.matchAll(/^ExecStartPost=-(.*)$/gm)) this.run(...command.split(" "));
    if (enabled.includes("conntrackd")) this.startConntrackd();
  }

  async restartDaemon() {
    await this.daemon.end("SIGTERM");
    await super.start();
  }

  die() {
    this.conntrackd?.signal("SIGKILL");
    super.die();
  }

  private forgetEverything() {
    const links = this.cabled().filter((name) => name !== "eth8");
    this.ip(...links.map((name) => `link set dev ${name} down mtu 1500`));
    this.sysctl({
      "net.ipv4.ip_forward": 0,
      "net.ipv6.conf.all.forwarding": 0,
      "net.netfilter.nf_conntrack_tcp_be_liberal": 0,
    });
    this.run("nft", "flush", "ruleset");
    this.run("conntrack", "--flush");
  }

  private startConntrackd() {
    const [folder, file] = [join(this.root, "run"), join(this.root, "run/conntrackd.conf")];
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder);
    const installed = this.read("etc/conntrackd/conntrackd.conf");
    writeFileSync(
      file,
      installed.replaceAll(" /run/", ` ${folder}/`).replace(/(Systemd|Syslog) on/g, "$1 off"),
    );
    this.conntrackd = this.spawn("conntrackd", ["conntrackd", "-C", file]);
  }
}
