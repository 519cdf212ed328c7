import assert from "node:assert/strict";
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { FdbEntry } from "../../control/base/model/fdb.js";
import { builtFile } from "../../control/kernel/built.js";
import {
  eventually,
  mesh,
  Portal,
  type Service,
  waitFor,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import type { CabledHost, Partner } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const XLAG = [process.execPath, builtFile("cli/main.js")] as const;
/** Enough for `show fdb --json` to overfill a pipe several times. */
const STATIC_ENTRIES = 3000;

const FETCH = "fetch(process.argv[1]).then(async (r) => console.log(r.status, await r.text()))";

describe("the commands, against a running portal", function () {
  const lab = useLab(this);
  let portal: Portal;
  let system: Xlag;
  let partner: Partner;
  let host: CabledHost;

  async function output(...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await system.cli(...args);
    assert.deepEqual([status, stderr], [0, ""]);
    return stdout;
  }

  async function refusal(...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await system.cli(...args);
    assert.deepEqual([status, stdout], [1, ""]);
    return stderr;
  }

  const page = async (path: string): Promise<string> =>
    (await system.attempt(process.execPath, "-e", FETCH, `http://127.0.0.1:9785${path}`)).stdout;

  const watcher = (...args: string[]): Service =>
    system.spawn(`watch-${args[0]}`, [
      ...XLAG,
      "show",
      ...args,
      "--interval=0.1",
      "--run-dir",
      system.runDir,
    ]);

  before(async () => {
    portal = new Portal(lab, { protocol: "drcp", topology: "pair" });
    system = portal.system(1);
    partner = portal.addPartner("xlag", "server");
    host = portal.addHost("h1", system, { vlans: [7] });
    const entries = Array.from({ length: STATIC_ENTRIES }, (_, index) => ({
      mac: `0600${index.toString(16).padStart(8, "0")}`,
      vlan: 7,
      port: host.cable.near.name,
    }));
    system.configure({ metrics: {}, fdb: { static: entries } });
    await portal.start();
    await waitForDelivery(mesh([partner.host, host]));
  });

  it("shows every view as text and as JSON", async () => {
    const expected = {
      lags: /server[^]*eth0/,
      portal: /State: +formed/,
      fdb: new RegExp(`^1 +${host.mac} +eth1 +learned$`, "m"),
      lldp: /Chassis ID/,
      counters: /^eth0 +up +xdp +[1-9]/m,
      events: /info +daemon: ready/,
    };
    for (const [view, pattern] of Object.entries(expected)) {
      const [text, json] = await Promise.all([output("show", view), output("show", view, "--json")]);
      assert.match(text, pattern);
      assert.doesNotMatch(text, /undefined|\[object|NaN/);
      assert.notDeepEqual(Object.keys(JSON.parse(json) as object), []);
    }
  });

  it("sums it all up on one screen, and calls the other system by its name", async () => {
    await eventually("good health", async () => assert.match(await output("status"), /^Health: +ok$/m));
    assert.match(
      await output("status"),
      /^Portal: +formed with s2 \(drcp, pair\)$[^]*^server +up +1 of 1 +1 /m,
    );
    assert.equal(JSON.parse(await output("status", "--json")).lags.server["forwarding-elsewhere"], 1);
    assert.match(
      await output("show", "lags", "server"),
      /^ +system 2, s2 \(.{17}\): forwards on link number 2$/m,
    );
    assert.match(await refusal("show", "lags", "nope"), /there is no LAG nope/);
    assert.match(await refusal("show", "fdb", "--port", "nope"), /there is no port nope/);
    assert.match(await refusal("show", "fdb", "--port", "eth0"), /eth0 is a member of server/);
    assert.doesNotMatch(await output("show", "portal"), /gateway algorithm/);
    assert.match(await output("show", "portal", "--detail"), /gateway algorithm/);
  });

  it("shows its configuration as a file that reads back to the same", async () => {
    const file = join(lab.folder, "shown.yaml");
    writeFileSync(file, await output("show", "config"));
    const { stdout } = await system.attempt(...XLAG, "check", "--json", file);
    assert.deepEqual(JSON.parse(stdout), JSON.parse(await output("show", "config", "--json")));
  });

  it("clears the counters that it shows, and not the metrics", async () => {
    const shown = async () => (await system.show("lags")).server.members.eth0.counters["lacp-out-pkts"];
    const metric = async () =>
      Number(/interface="eth0",event="lacp-out-pkts"\} (\d+)/.exec(await page("/metrics"))[1]);
    const before = await shown();
    await output("clear", "counters");
    const after = await shown();
    assert.ok((await metric()) >= before + after);
    assert.ok(JSON.parse(await output("show", "counters", "--json")).fdb.entries >= STATIC_ENTRIES);
  });

  it("lets the members of system.read-group look, and nobody else", async () => {
    const ask = (group: number, message: object) => {
      // It loads the code first, since the checkout may be root's alone.
      const script = `const { request } = await import(process.argv[1]);
        process.chdir(process.argv[2]); process.setgroups([]); process.setgid(${group}); process.setuid(65534);
        console.log(await request(".", ${JSON.stringify(message)}).then(() => "done", (error) => error.message));`;
      const client = builtFile("daemon/control/client.js");
      return system
        .attempt(process.execPath, "--input-type=module", "-e", script, client, system.runDir)
        .then(({ stdout }) => stdout);
    };
    const show = { command: "show", view: "status" };
    await assert.rejects(
      system.reload({ system: { "read-group": "no-such-group" } }),
      /has no group no-such-group/,
    );
    await system.reload({ system: { "read-group": "4242" } });
    assert.equal(await ask(4242, show), "done\n");
    // As a unit with a RuntimeDirectoryMode of 0700 does before each reload.
    chmodSync(system.runDir, 0o700);
    await assert.rejects(system.reload({ nonsense: 1 }), /unknown key/);
    system.configure({ nonsense: undefined });
    assert.equal(await ask(4242, show), "done\n");
    assert.match(await ask(4242, { command: "drain", on: true }), /^only root may do that/);
    assert.match(await ask(4243, show), /^only root may talk/);
    await system.reload({ system: { "read-group": undefined } });
    assert.match(await ask(4242, show), /^only root may talk/);
  });

  it("warns before a drain takes a LAG down, refuses with --safe, and asks on a terminal", async () => {
    const loss = /no other system has enough working links, so a drain takes down server/;
    assert.match((await portal.system(2).cli("drain", "--safe")).stdout, /^Drained/);
    assert.match(await refusal("drain", "--safe"), loss);
    const command = [...XLAG, "drain", "--run-dir", system.runDir].map((word) => `'${word}'`).join(" ");
    const typed = await system.attempt("bash", "-c", 'echo n | script -qec "$1" /dev/null', "bash", command);
    assert.match(`${typed.status} ${typed.stdout}`, /^1 [^]*Drain anyway/);
    assert.equal((await system.show("portal")).drained, false);
    const { status, stderr } = await system.cli("drain");
    assert.deepEqual([status, loss.test(stderr)], [0, true]);
    for (const each of portal.systems) await each.cli("undrain");
    await portal.settled();
  });

  it("gives a slow pipe all of its output, and a closed pipe no complaint", async () => {
    const piped = (reader: string): ReturnType<Xlag["attempt"]> =>
      system.attempt(
        "bash",
        "-o",
        "pipefail",
        "-c",
        `"$@" | ${reader}`,
        "bash",
        ...XLAG,
        "show",
        "fdb",
        "--json",
        "--vlan=7",
        "--run-dir",
        system.runDir,
      );
    const slow = await piped("(read -r first; sleep 0.3; echo $first; cat)");
    assert.equal((JSON.parse(slow.stdout) as FdbEntry[]).length, STATIC_ENTRIES);
    assert.deepEqual(await piped("head -n 1"), { status: 0, stdout: "[\n", stderr: "" });
  });

  it("clears learned addresses, and refuses an unknown port", async () => {
    assert.match(await output("clear", "fdb", "--port", "eth1"), /^Removed [01] address/);
    assert.equal(await output("clear", "fdb", "--vlan", "7"), "Removed 0 addresses.\n");
    const { status, stderr } = await system.cli("clear", "fdb", "--port", "eth9");
    assert.equal(status, 1);
    assert.match(stderr, /^xlag: there is no port eth9;[^\n]*\n$/);
  });

  it("serves metrics and health on loopback alone", async () => {
    await eventually("good health", async () => assert.match(await page("/healthz"), /^200 \{"status":"ok"/));
    const metrics = await page("/metrics");
    assert.match(metrics, /^xlag_member_distributing\{lag="server",interface="eth0"\} 1$/m);
    assert.match(metrics, /^xlag_portal_formed\{protocol="drcp"\} 1$/m);
    assert.match(metrics, /^xlag_interface_frames_total\{interface="eth1",direction="in"\} [1-9]/m);
    assert.match(system.run("ss", "-Hltn"), /^LISTEN.* 127\.0\.0\.1:9785 [^\n]*\n$/);
  });

  it("drains and undrains, as watches and the health check show", async () => {
    const [lags, events] = [watcher("lags", "--json"), watcher("events")];
    await waitFor("the watches to start", () => lags.log() !== "" && events.log() !== "");
    assert.match(await output("drain"), /^Drained/);
    await waitFor("the watch to show it", () => lags.log().includes('"reason-code":"drained"'));
    await eventually("bad health", async () => assert.match(await page("/healthz"), /^503 .*is drained/));
    assert.equal(await output("undrain"), "No longer drained.\n");
    await portal.settled();

    await system.restart();
    await waitFor("the new daemon's events", () => events.log().match(/daemon: ready/g)?.length === 2);
    await Promise.all([lags.end(), events.end()]);
  });

  it("reloads a good file, and gives the reason for refusing a bad one", async () => {
    writeFileSync(system.configFile, "ports:\n  eth1: { vlan: 7 }\n");
    const { status, stderr } = await system.cli("reload");
    assert.equal(status, 1);
    assert.match(stderr, /xlag\.yaml:2: ports\.eth1\.vlan: unknown key; write native-vlan/);
    system.configure({});
    assert.equal(await output("reload"), "Reloaded; nothing had changed.\n");
    system.configure({ metrics: undefined });
    assert.equal(await output("reload"), "Reloaded.\n");
    assert.equal(system.run("ss", "-Hltn"), "");
  });

  it("stops, and then says that no daemon is running", async () => {
    assert.equal(await output("stop"), "Stopped.\n");
    assert.equal(await system.daemon.exited, 0);
    const { status, stdout, stderr } = await system.cli("show", "lags");
    assert.deepEqual([status, stdout], [1, ""]);
    assert.match(stderr, /^xlag: no daemon is running in [^\n]*\n$/);
  });
});
