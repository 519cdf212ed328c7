import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { builtFile } from "../../control/kernel/built.js";
import {
  assertExactlyOnce,
  attachHost,
  Cable,
  type CabledHost,
  exchange,
  mesh,
  Namespace,
  type Outcome,
  waitFor,
  waitForDelivery,
  Xlag,
} from "../../control/tools/lab/index.js";
import { attachment, counters, DETACHED, history, LONG_GRACE } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

const XLAG = [process.execPath, builtFile("cli/main.js")] as const;

describe("starting and stopping one daemon", function () {
  const lab = useLab(this);
  let system: Xlag;
  let hosts: CabledHost[];
  let stateFile: string;

  before(async () => {
    // The run folder's path is longer than a socket address.
    system = new Xlag(lab, "s".repeat(100));
    hosts = ["h1", "h2"].map((label) => attachHost(label, system));
    stateFile = join(system.runDir, "state.json");
    system.configure({
      system: { grace: LONG_GRACE },
      ports: { eth0: {}, eth1: {} },
      lags: { spare: { members: ["eth5"] } },
      "host-interfaces": { lan0: {} },
    });
    await system.start();
  });

  function run(
    { configFile = system.configFile, runDir = system.runDir, pinDir = system.pinDir },
    ...prefix: string[]
  ): Promise<Outcome> {
    return system.attempt(
      "env",
      ...prefix,
      ...XLAG,
      "run",
      "--config",
      configFile,
      "--run-dir",
      runDir,
      "--pin-dir",
      pinDir,
    );
  }

  function elsewhere(name: string, config: object): { configFile: string; runDir: string; pinDir: string } {
    const configFile = join(lab.folder, `${name}.yaml`);
    writeFileSync(configFile, JSON.stringify(config));
    return { configFile, runDir: join(lab.folder, name), pinDir: join(lab.pinFolder, name) };
  }

  async function assertRefused(outcome: Promise<Outcome>, reason: RegExp): Promise<void> {
    const { status, stderr } = await outcome;
    assert.match(stderr, reason);
    assert.equal(status, 1);
  }

  async function assertColdStart(spoil: () => void, reason: RegExp): Promise<void> {
    const { mac } = (await counters(system)).system;
    await system.daemon.end("SIGKILL");
    spoil();
    await system.start();
    assert.match((await history(system)).find((event) => event.includes("cold start")) ?? "", reason);
    assert.match(system.daemon.log(), reason);
    assert.deepEqual((await counters(system)).system.mac, mac);
    await waitForDelivery(mesh(hosts));
  }

  it("takes its system MAC from a configured interface", async () => {
    assert.equal((await counters(system)).system.mac, hosts[0]?.cable.near.mac);
  });

  it("starts cold, and says so, after the state file was cut short", () =>
    assertColdStart(
      () => writeFileSync(stateFile, readFileSync(stateFile).subarray(0, 100)),
      /state file is damaged/,
    ));

  it("starts cold when the system's part of the state is from a newer version", () =>
    assertColdStart(() => {
      const state = JSON.parse(readFileSync(stateFile, "utf8")) as { system: { version: number } };
      state.system.version++;
      writeFileSync(stateFile, JSON.stringify(state));
    }, /state file cannot be used/));

  it("starts cold when an earlier state file was put back", async () => {
    const earlier = readFileSync(stateFile);
    assert.equal((await system.cli("drain")).status, 0);
    await assertColdStart(() => writeFileSync(stateFile, earlier), /state file is outdated/);
    assert.equal((await counters(system)).system.drained, true);
  });

  it("refuses a second daemon on the same folders or interfaces, and runs on", async () => {
    const other = elsewhere("second", { ports: { eth1: {} } });
    await Promise.all([
      assertRefused(
        run({}),
        new RegExp(`another daemon \\(pid ${system.daemon.process.pid}\\) is already running in`),
      ),
      assertRefused(
        run({ runDir: join(lab.folder, "third") }),
        /another daemon is already using .*--pin-dir/,
      ),
      assertRefused(run(other), /eth1 already runs another XDP program/),
    ]);
    assert.equal(existsSync(other.pinDir), false);
    assertExactlyOnce(await exchange(mesh(hosts)));
    assert.equal((await counters(system)).system.pid, system.daemon.process.pid);
  });

  it("waits for a killed daemon with many interfaces to end, and adopts its data plane", async () => {
    const large = new Xlag(lab, "large");
    const names = Array.from({ length: 100 }, (_, index) => `p${index}`);
    large.ip(...names.map((name) => `link add ${name} up type veth peer far-${name}`));
    const ports = Object.fromEntries(names.map((name) => [name, {}]));
    await large.configure({ system: { grace: LONG_GRACE }, ports }).start();
    large.daemon.signal("SIGKILL");
    await large.start();
    assert.equal((await counters(large)).system.start, "adopted");
  });

  it("refuses a member of a bridge by name, at start and on reload, and attaches to nothing", async () => {
    const far = new Namespace(lab, "far");
    for (const name of ["free0", "taken0"]) new Cable([system, name], far);
    system.ip("link add br0 type bridge", "link set taken0 master br0");
    const ports = { free0: {}, taken0: {} };
    await assertRefused(run(elsewhere("bridged", { ports })), /taken0 belongs to a bridge/);
    await assert.rejects(system.reload({ ports }), /taken0 belongs to a bridge/);
    assert.deepEqual(attachment(system, "free0"), DETACHED);
  });

  it("leaves the data plane forwarding when the daemon that was to adopt it cannot start", async () => {
    await system.daemon.end("SIGTERM");
    await assertRefused(run({}), /taken0 belongs to a bridge/);
    assertExactlyOnce(await exchange(mesh(hosts)));
    await system.configure({ ports: { free0: undefined, taken0: undefined } }).start();
    assert.equal((await counters(system)).system.start, "adopted");
  });

  it("explains missing privileges, and a pin folder that is not on a bpffs", async () => {
    const folders = elsewhere("weak", {});
    await Promise.all([
      assertRefused(
        run(folders, "setpriv", "--bounding-set=-net_raw"),
        /^xlag: .*needs root.*lacks CAP_NET_RAW;[^\n]*\n$/,
      ),
      assertRefused(run({ ...folders, pinDir: join(lab.folder, "plain") }), /is not on a BPF file system/),
    ]);
  });

  it("runs with four capabilities, tells the service manager when it is ready, and leaves on SIGUSR2", async () => {
    const { configFile, runDir, pinDir } = elsewhere("service", { ports: { free0: {} } });
    const socket = join(lab.folder, "notify");
    const manager = lab.spawn("manager", ["python3", "-uc", LISTENER, socket]);
    await waitFor("the manager's socket", () => existsSync(socket));
    const capabilities = "--bounding-set=-all,+net_admin,+net_raw,+bpf,+perfmon";
    const daemon = system.spawn(
      "service",
      [
        "setpriv",
        capabilities,
        ...XLAG,
        "run",
        "--config",
        configFile,
        "--run-dir",
        runDir,
        "--pin-dir",
        pinDir,
      ],
      { env: { NOTIFY_SOCKET: socket, WATCHDOG_USEC: "400000" } },
    );
    await waitFor("notifications", () => /^READY=1\nWATCHDOG=1\n/.test(manager.log()));
    assert.notEqual(attachment(system, "free0").xdp, null);
    assert.equal(await daemon.end("SIGUSR2"), 0);
    assert.deepEqual(attachment(system, "free0"), DETACHED);
  });

  it("keeps forwarding when the state cannot be stored, and says so", async () => {
    const obstacle = `${stateFile}.new`;
    mkdirSync(obstacle);
    assert.equal((await system.cli("undrain")).status, 0);
    assert.match((await history(system)).join("\n"), /cannot store the state, so a restart would be cold/);
    rmSync(obstacle, { recursive: true });
    await waitFor("the state", async () => (await history(system)).at(-1)?.includes("stored again"));
  });

  it("cleans up on stop after a daemon that was killed", async () => {
    await system.daemon.end("SIGKILL");
    assert.equal((await system.cli("stop")).status, 0);
    for (const name of ["eth0", "eth1"]) assert.deepEqual(attachment(system, name), DETACHED);
    assert.ok(!system.interfaces().includes("lan0"));
    assert.deepEqual([existsSync(system.pinDir), readdirSync(system.runDir)], [false, []]);
    await assertRefused(system.cli("stop"), /no daemon is running/);
  });
});

/** Node has no datagram sockets in the Unix domain. */
const LISTENER = `
import socket, sys
listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
listener.bind(sys.argv[1])
while True: print(listener.recv(100).decode())
`;
