/** `xlag capture` and sFlow on a real daemon, read by tshark. */
import assert from "node:assert/strict";
import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { ZERO_MAC } from "../../control/base/wire/mac.js";
import { encodePcap } from "../../control/tools/capture/pcap.js";
import { attachHost, exchange, waitFor, waitForDelivery, Xlag } from "../../control/tools/lab/index.js";
import { ipPacket, udp } from "../bpf/support/frames.js";
import { LONG_GRACE } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { tsharkFields } from "../support/tshark.js";

const SFLOW_FIELDS = [
  ...["sequence_number", "agent", "header.frame_length", "ifindex", "ifinoct"].map(
    (name) => `sflow_245.${name}`,
  ),
  "sflow.flow_sample.input_interface",
  "ip.src",
];

describe("seeing the frames of a switch", function () {
  const lab = useLab(this);
  let system: Xlag;
  let stream;

  async function startCapture(...args: string[]) {
    const file = join(lab.folder, `capture-${lab.nextNumber()}.pcapng`);
    // Outside the daemon's namespace, which the command must find by itself.
    const command = [
      process.execPath,
      system.program,
      "capture",
      "-w",
      file,
      "--run-dir",
      system.runDir,
      ...args,
    ];
    const service = lab.spawn(`capture-${lab.nextNumber()}`, command);
    await waitFor("the capture to start", () => service.log().includes("Capturing"));
    return { file, service };
  }
  const rows = (file, filter, names) =>
    tsharkFields(file, filter, names).map((row) => names.map((name) => row[name]?.join()));

  before(async () => {
    system = new Xlag(lab, "switch");
    const [from, to] = ["a", "b"].map((label) => attachHost(label, system));
    stream = { from, to, vlan: 10, size: 300 };
    system.configure({
      system: { grace: LONG_GRACE },
      ports: { eth0: { vlans: [10] } },
      lags: { trunk: { members: ["eth1"], lacp: { mode: "off" }, vlans: [10] } },
    });
    await system.start();
    await waitForDelivery([stream, { ...stream, from: to, to: from }]);
  });

  it("captures both directions until SIGINT, through a restart of the daemon", async () => {
    const { file, service } = await startCapture();
    await exchange([stream], 3);
    await system.restart("SIGTERM");
    await exchange([stream], 2);
    assert.equal(await service.end("SIGINT"), 0, service.log());
    assert.match(service.log(), /frames captured, 0 missed/);
    assert.equal(statSync(file).mode & 0o777, 0o600);
    const names = ["frame.interface_name", "frame.packet_flags_direction", "frame.len", "vlan.id"];
    const crossing = [
      ["eth0", "0x00000001", "318", "10"],
      ["eth1", "0x00000002", "318", "10"],
    ];
    const found = rows(file, "ip.src == 192.0.2.1", ["frame.time_epoch", ...names]);
    assert.deepEqual(
      found.map((row) => row.slice(1)),
      Array(5).fill(crossing).flat(),
    );
    assert.ok(Math.abs(Number(found[0][0]) - Date.now() / 1000) < 300);
  });

  it("takes a LAG's name, a filter, a snap length and a count", async () => {
    const { file, service } = await startCapture(
      "trunk",
      "-f",
      "vlan 10 and udp and greater 400",
      "-s",
      "30",
      "-c",
      "2",
    );
    await exchange([stream, { ...stream, size: 500 }], 4);
    assert.equal(await service.exited, 0, service.log());
    assert.deepEqual(
      rows(file, "frame", ["frame.interface_name", "frame.len", "frame.cap_len"]),
      Array(2).fill(["eth1", "518", "30"]),
    );
  });

  it("gives dropped frames their reason", async () => {
    const { file, service } = await startCapture("--drops", "-c", "1", "-f", "vlan 11");
    await exchange([{ ...stream, vlan: 11 }], 1, 10);
    assert.equal(await service.exited, 0, service.log());
    assert.deepEqual(rows(file, "frame", ["frame.comment", "vlan.id"]), [["dropped: vlan", "11"]]);
  });

  it("feeds a pipe, and ends with its reader", async () => {
    const script = 'set -o pipefail; "$@" | tcpdump -n -c 1 -r - vlan 10 and udp';
    const capture = [process.execPath, system.program, "capture", "-w", "-", "--run-dir", system.runDir];
    const pipeline = lab.spawn("pipeline", ["bash", "-c", script, "bash", ...capture]);
    await waitFor("the pipeline to end", async () => (await exchange([stream], 2)) && !pipeline.running);
    assert.equal(await pipeline.exited, 0, pipeline.log());
    assert.match(pipeline.log(), /IP 192\.0\.2\.1\.\d+ > 192\.0\.2\.2/);
  });

  it("names the interfaces that it has when given another", async () => {
    const { status, stderr } = await system.cli("capture", "eth9", "-w", "-");
    assert.equal(status, 1);
    assert.match(stderr, /no interface or LAG called eth9; it has eth0, eth1/);
  });

  it("sends sFlow samples and counters once a reload names a collector", async () => {
    const file = join(lab.folder, "sflow.pcap");
    system.ip("link set dev lo up");
    const collector = system.spawn("collector", [
      process.execPath,
      "-e",
      `const socket = dgram.createSocket("udp4").bind(6343, "127.0.0.1", () => console.log("ready"));
       socket.on("message", (datagram) => console.log(datagram.toString("hex")));`,
    ]);
    await waitFor("the collector", () => collector.log().includes("ready"));
    await system.reload({ sflow: { collector: "127.0.0.1", "sampling-rate": 1, "polling-interval": 1 } });
    const received = () =>
      collector
        .log()
        .split("\n")
        .slice(1, -1)
        .map((hex) => Buffer.from(hex, "hex"));
    await waitFor("the first counters", () => received().length > 0);
    await exchange([stream], 20);
    const samples = () =>
      received().reduce(
        (sum, datagram) => sum + datagram.toString("latin1").split("\xc0\x00\x02\x01").length - 1,
        0,
      );
    await waitFor("the samples", () => samples() >= 20);
    const { length } = received();
    await waitFor("later counters", () => received().length > length + 1);

    const loopback = Buffer.of(127, 0, 0, 1);
    const frames = received().map((datagram) => {
      const payload = ipPacket({ source: loopback, destination: loopback }, udp(9, 6343, datagram));
      return {
        time: 0,
        frame: encodeEthernet({
          source: ZERO_MAC,
          destination: ZERO_MAC,
          vlan: null,
          etherType: EtherType.ipv4,
          payload,
        }),
      };
    });
    writeFileSync(file, encodePcap(frames));
    const read = tsharkFields(file, "sflow", SFLOW_FIELDS);
    const all = (name) => read.flatMap((row) => row[name] ?? []);
    const ifindex = String(system.link("eth0").ifindex);
    assert.deepEqual(
      all("sflow_245.sequence_number"),
      frames.map((_, at) => String(at + 1)),
    );
    assert.deepEqual([...new Set(all("sflow_245.agent"))], ["127.0.0.1"]);
    assert.equal(all("sflow_245.header.frame_length").filter((octets) => octets === "322").length, 20);
    assert.equal(all("ip.src").filter((address) => address === "192.0.2.1").length, 20);
    assert.ok(all("sflow.flow_sample.input_interface").filter((each) => each === ifindex).length >= 20);
    const polled = all("sflow_245.ifindex");
    const octets = all("sflow_245.ifinoct")
      .filter((_, at) => polled[at] === ifindex)
      .map(Number);
    assert.ok(octets.at(-1) - octets[0] >= 20 * 318);
  });

  it("ends a capture when the data plane is stopped", async () => {
    const { service } = await startCapture();
    assert.equal((await system.cli("stop")).status, 0);
    assert.equal(await service.exited, 0, service.log());
  });
});
