/** The real data plane on veths, with a packet socket on the far end of each. No daemon runs. */
import { execFileSync } from "node:child_process";
import { closeSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { configSchema } from "../../../control/config/schema.js";
import { openDataPlane } from "../../../control/kernel/dataplane/data-plane.js";
import { nameInObject } from "../../../control/kernel/dataplane/pinned-maps.js";
import { attachTc, detachTc } from "../../../control/kernel/linux/bpf-hooks.js";
import { BpfMap } from "../../../control/kernel/linux/bpf-map.js";
import { openBpfObject, openPinnedProgram, testRun } from "../../../control/kernel/linux/bpf-program.js";
import { u32 } from "../../../control/kernel/linux/bytes.js";
import { unless } from "../../../control/kernel/linux/errors.js";
import { setFeatures } from "../../../control/kernel/linux/ethtool.js";
import { mountBpffs, unmount } from "../../../control/kernel/linux/files.js";
import { createVeth, deleteLink, getLink, listLinks, setLink } from "../../../control/kernel/linux/links.js";
import { PacketSocket } from "../../../control/kernel/linux/packet-socket.js";
import { SLOWDOWN } from "../../../control/tools/lab/wait.js";

export const PORTS = ["e0", "e1", "e2", "e3", "e4", "e5"];
export const PEER_LINKS = ["k0", "k1"];
export const XDP = { aborted: 0, drop: 1, pass: 2, tx: 3, redirect: 4 };

export const PATHS_OBJECT = fileURLToPath(new URL("../../../build/paths.bpf.o", import.meta.url));

const PATIENCE = 10_000 * SLOWDOWN;
export const farEnd = (name) => `far-${name}`;

export const listed = (frames) => frames.map(({ name, frame }) => `${name} ${frame.toString("hex")}`).sort();

/** Only in a new namespace is every interface down, loopback included. */
export function requirePrivateNamespace() {
  if (listLinks().some((link) => link.up)) {
    throw new Error(
      "These tests make interfaces. Run them by make test-bpf, or under unshare --net --mount.",
    );
  }
}

export function sysctl(path, value) {
  writeFileSync(`/proc/sys/net/${path}`, String(value));
}

export function ip(...commands) {
  return execFileSync("ip", ["-batch", "-"], { input: commands.join("\n"), encoding: "utf8" });
}

export async function until(what, condition) {
  const deadline = performance.now() + PATIENCE;
  for (let turn = 0; !condition(); turn++) {
    if (performance.now() > deadline) throw new Error(`timed out waiting for ${what}`);
    await (turn < 5 ? nextTurn() : sleep(2));
  }
}

export class Rig {
  sightings = [];
  taps = [];
  strays = [];
  notices = [];
  sockets = new Map();

  /** Interfaces in `tc` run without XDP. Those in `plain` have a far end that takes no XDP frames. */
  constructor({ tc = [], plain = [], hosts = {}, mtu = 1500, settings = {} } = {}) {
    requirePrivateNamespace();
    unless(["ENOENT"], () => sysctl("ipv6/conf/default/disable_ipv6", 1));
    this.pinDir = mkdtempSync(join(tmpdir(), "xlag-rig-"));
    mountBpffs(this.pinDir);
    const names = [...PORTS, ...PEER_LINKS];
    for (const name of names)
      this.cable(name, PEER_LINKS.includes(name) ? mtu + 58 : mtu, plain.includes(name));
    const pathOf = (name) => (tc.includes(name) ? "tc" : plain.includes(name) ? "auto" : "xdp");
    this.config = configSchema.parse({
      portal: { protocol: "drcp", "peer-links": PEER_LINKS },
      ports: Object.fromEntries(PORTS.map((name) => [name, {}])),
      interfaces: Object.fromEntries(names.map((name) => [name, { path: pathOf(name) }])),
      "host-interfaces": hosts,
      ...settings,
    });
    this.open(false);
    for (const name of Object.keys(hosts)) this.sockets.set(name, new PacketSocket({ interface: name }));
  }

  cable(name, mtu = 1500, plain = false) {
    createVeth({ name, mtu }, { name: farEnd(name), mtu });
    this.connect(name, plain);
  }

  connect(name, plain = false) {
    setFeatures(farEnd(name), { "rx-gro": !plain });
    for (const end of [farEnd(name), name]) setLink(getLink(end).ifindex, { up: true });
    this.sockets.get(name)?.close();
    this.sockets.set(name, new PacketSocket({ interface: farEnd(name) }));
  }

  open(adopt) {
    this.plane = openDataPlane({
      pinDir: this.pinDir,
      adopt,
      onSightings: (entries) => this.sightings.push(...entries),
      onStray: (stray) => this.strays.push(stray),
      onTaps: (taps) => this.taps.push(...taps),
      onNotice: (notice) => this.notices.push(notice),
    });
    this.unusable = this.plane.syncInterfaces(this.config);
    this.plane.renewLease(3_600_000);
  }

  /** Applies a state, and waits for its host interfaces to have carrier. */
  async apply(state) {
    this.plane.apply(state);
    const hosts = state.ports.filter((port) => port.kind === "host");
    await until("carrier", () => hosts.every(({ name }) => getLink(name).carrier));
    // The kernel starts an interface's queue a moment after it gains carrier.
    await until("the queues", () => hosts.every(({ name }) => ip(`link show ${name}`).includes("state UP")));
  }

  /** Sends a frame in, and returns what came out and which drop counters rose. */
  async send(name, frame, copies = 0) {
    const before = this.plane.counters();
    const sum = (counters, field) =>
      Object.values(counters.interfaces).reduce((total, each) => total + each[field], 0);
    const risen = (now, group) =>
      Object.keys(now[group]).filter((key) => now[group][key] > before[group][key]);
    if (!this.sockets.get(name).send(frame))
      throw new Error(`cannot send: ${this.sockets.get(name).lastError}`);
    const out = [];
    let after;
    await until(`the fate of a frame from ${name}`, () => {
      after = this.plane.counters();
      out.push(...this.received());
      const sent = sum(after, "out-pkts") - sum(before, "out-pkts");
      if (risen(after, "drops").length > 0 && sent === 0) return true;
      return out.length >= Math.max(sent, copies, 1);
    });
    return { out, drops: risen(after, "drops"), events: risen(after, "events") };
  }

  /** Gives the ingress a thread, which wakes to find several frames waiting. */
  receiveInBatches(name) {
    const script = 'mount -t sysfs sysfs /sys && echo 1 > "/sys/class/net/$0/threaded"';
    execFileSync("unshare", ["--mount", "sh", "-c", script, name]);
  }

  received() {
    return [...this.sockets].flatMap(([name, socket]) =>
      socket.receive(64).map((frame) => ({ name, frame })),
    );
  }

  /** The XDP program's verdict and bytes, with nothing sent. */
  runXdp(name, frame, repeat = 1) {
    const fd = openPinnedProgram(this.pin("xlag_program_xdp"));
    try {
      return this.runProgram(fd, name, frame, repeat);
    } finally {
      closeSync(fd);
    }
  }

  runProgram(fd, name, frame, repeat = 1) {
    return testRun(fd, frame, { context: u32(0, frame.length, 0, getLink(name).ifindex, 0, 0), repeat });
  }

  /** Loads other programs on to the data plane's maps. */
  load(path) {
    const object = openBpfObject(path);
    const shared = [
      "state",
      "tables",
      "fdb",
      "counters",
      "services",
      "heard",
      "guards",
      "tallies",
      "framing",
    ];
    for (const name of [...shared, "detours"]) {
      const map = BpfMap.pinned(this.pin(`xlag_map_${name}`));
      object.reuseMap(nameInObject(name), map.fd);
      map.close();
    }
    object.load();
    return object;
  }

  /** The priority and tag that the last skb to leave by `name` during `action` had outside its bytes. */
  async handedToDriver(object, name, action) {
    const filter = { ifindex: getLink(name).ifindex, direction: "egress", handle: 1, priority: 1 };
    attachTc(filter, object.programFd("note_metadata"));
    await action();
    detachTc(filter);
    const noted = new BpfMap(object.mapFd(".data.handed")).lookup(u32(0));
    return { priority: noted.readUInt32LE(0), tci: noted.readUInt32LE(4) };
  }

  /** Each CPU's counters as plain numbers, which is quicker than naming them. */
  rawCounters() {
    this.counterMap ??= BpfMap.pinned(this.pin("xlag_map_counters"));
    return this.counterMap.lookupPerCpu(u32(0)).map((bytes) => new Uint32Array(new Uint8Array(bytes).buffer));
  }

  /** By how much each counter has risen, under its place in the map. */
  countedSince(before) {
    const risen = {};
    this.rawCounters().forEach((now, cpu) => {
      for (let at = 0; at < now.length; at++)
        if (now[at] !== before[cpu][at]) risen[at] = (risen[at] ?? 0) + now[at] - before[cpu][at];
    });
    return risen;
  }

  pin(prefix) {
    return join(
      this.pinDir,
      readdirSync(this.pinDir).find((each) => each.startsWith(prefix)),
    );
  }

  close() {
    for (const socket of this.sockets.values()) socket.close();
    this.counterMap?.close();
    this.plane?.destroy();
    for (const link of listLinks().filter(({ kind }) => kind === "veth")) deleteLink(link.ifindex);
    unmount(this.pinDir);
    rmSync(this.pinDir, { recursive: true });
  }
}
