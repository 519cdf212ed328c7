/** Follows docs/tutorial.md: types its commands on three machines, and requires the output that it shows. */
import assert from "node:assert/strict";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import {
  Cable,
  eventually,
  Namespace,
  OpenVswitch,
  PATIENT,
  Segment,
  Xlag,
} from "../../../control/tools/lab/index.js";
import { useLab } from "../../support/lab.js";

const PAGE = readFileSync(new URL("../../../docs/tutorial.md", import.meta.url), "utf8").replace(
  "replace-this-secret",
  "the secret of the reader",
);

const PATIENCE = {
  system: { grace: PATIENT.grace },
  portal: {
    probe: PATIENT.probe,
    keepalive: { timeout: PATIENT.keepaliveTimeout },
    timers: { restart: PATIENT.grace },
  },
};

/** The commands of one numbered section. Those of an `sh` block name no machine and show no output. */
function stepsOf(number) {
  const section = PAGE.split(/^## /m).find((text) => text.startsWith(`${number}. `));
  return [...section.matchAll(/^```(sh|console)\n(.*?)^```/gms)].flatMap(([, kind, block]) =>
    kind === "sh"
      ? [{ command: block }]
      : block.split(/^(?=\w+# )/m).map((step) => {
          const [, machine, command, output] = /^(\w+)# (.*?)\n(.*)/s.exec(step);
          return { machine, command, output };
        }),
  );
}

/** Hides what differs from run to run: times, roles, addresses, and the partner's key and port number. */
const steady = (text) =>
  text
    .replace(/running for .*|time \d+ms|^Addresses:.*|\b(master|backup)\b/gm, "...")
    .replace(/(?!02:00:00:00:00:aa)\w\w(:\w\w){5}( +\d+ +\d+$)?/gm, "MAC")
    .replace(/[ \t]+/g, " ")
    .trim();

/** A switch with /etc in a folder of its own, and a `systemctl` that only notes what was asked. */
class Switch extends Xlag {
  readonly etc = join(this.lab.folder, this.label, "etc");

  get prelude() {
    return `
      xlag() { "${process.execPath}" "${this.program}" "$@" $([ $1 = check ] || echo --run-dir ${this.runDir}); }
      systemctl() { echo "$@" > ${this.etc}/systemctl; }
      test ! -e ${this.etc}/variables || . ${this.etc}/variables
      trap 'declare -p me other > ${this.etc}/variables' EXIT`;
  }

  /** Does what systemd would. */
  start() {
    assert.equal(readFileSync(join(this.etc, "systemctl"), "utf8"), "enable --now xlag\n");
    this.configure(parse(readFileSync(join(this.etc, "xlag/xlag.yaml"), "utf8"))).configure(PATIENCE);
    return super.start();
  }
}

/** With "ovs", for a kernel that has no bonding, Open vSwitch stands in for the commands of section 2. */
export function followTutorial(suite: Mocha.Suite, partner: "bond" | "ovs") {
  const lab = useLab(suite);
  let sw1, sw2, server, links;

  async function type(machine, command) {
    const script =
      machine instanceof Switch
        ? `${machine.prelude}\n${command.replaceAll(" /etc/", ` ${machine.etc}/`)}`
        : command;
    const { status, stdout, stderr } = await machine.attempt("bash", "-ec", script);
    // Node says this in an emulated guest, where it runs without its compiler.
    const complaints = stderr.replace(/^Warning: disabling flag .*\n/gm, "");
    assert.ok(status === 0 && complaints === "", `${machine.label}# ${command}\n${stdout}${stderr}`);
    return stdout;
  }

  /** A command that prints something is repeated until it prints what the page shows. */
  async function follow(steps, ...typists) {
    for (const { machine, command, output } of steps) {
      for (const each of machine ? [{ sw1, sw2, server }[machine]] : typists) {
        if (!output) await type(each, command);
        else
          await eventually(`the page's output of ${machine}# ${command}`, async () => {
            const printed = await type(each, command);
            assert.equal(steady(printed), steady(output), `it printed:\n${printed}`);
          });
      }
    }
  }

  async function recovered() {
    for (const each of [sw1, sw2]) await each.waitForMembers();
    await follow(stepsOf(3).filter(({ output }) => output));
  }

  before(() => {
    [sw1, sw2] = ["sw1", "sw2"].map((label) => new Switch(lab, label));
    server = new Namespace(lab, "server");
    const management = new Segment(lab, "management");
    for (const each of [sw1, sw2]) management.connect([each, "eth8"], { plain: true });
    new Cable([sw1, "eth7"], [sw2, "eth7"]);
    links = [sw1, sw2].map((each) => new Cable(each, server));
    for (const [index, each] of [sw1, sw2].entries()) {
      mkdirSync(join(each.etc, "sysctl.d"), { recursive: true });
      each.ip(`address add 198.51.100.${index + 1}/24 dev eth8`, "link set eth0 down", "link set eth7 down");
    }
  });

  it("configures the switches", async () => {
    const steps = stepsOf(1);
    await follow(steps.slice(0, -1), sw1, sw2);
    await Promise.all([sw1.start(), sw2.start()]);
    await follow(steps.slice(-1));
  });

  it("bonds the server's links", async () => {
    if (partner === "bond") await follow(stepsOf(2), server);
    else {
      const standIn = new OpenVswitch({ namespace: server, links });
      await standIn.start();
      server = standIn.host.namespace;
      server.ip("link set eth0 down", "link set eth0 name bond0", "link set bond0 up");
    }
    for (const each of [sw1, sw2]) await each.waitForMembers();
  });

  it("sends traffic", () => follow(stepsOf(3)));

  it("survives a pulled cable", async () => {
    links[0].cut();
    await follow(stepsOf(4));
    links[0].restore();
    await recovered();
  });

  it("survives the loss of a switch", async () => {
    sw1.die();
    await follow(stepsOf(5));
    await sw1.revive();
    await recovered();
  });

  it("drains a switch, and brings it back", () => follow(stepsOf(6)));
}
