/** The fabric's devices and their programs, in this process's own network namespace. A veth stands in for the tunnel. */
import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { encodeEthernet, EtherType, TAG_TYPES } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { ensureFabric, removeFabric } from "../../control/kernel/dataplane/fabric-devices.js";
import { VlanSorter } from "../../control/kernel/dataplane/vlan-sorter.js";
import { listBridgeEntries, writeBridgeEntries } from "../../control/kernel/linux/bridge-fdb.js";
import { runNow } from "../../control/kernel/linux/jobs.js";
import { createVeth, getLink, listLinks, setLink } from "../../control/kernel/linux/links.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { deleteLinks, joinBridge } from "../../control/kernel/linux/vxlan.js";
import { evpnSection } from "../../control/portal/evpn/config.js";
import { run } from "../../control/tools/lab/programs.js";
import { eventually } from "../../control/tools/lab/wait.js";
import { ipPacket, udp } from "./support/frames.js";

const STATION = "02:00:00:00:00:01";
const config = evpnSection.parse({ address: "192.0.2.1", vnis: { 10: 10010, 4094: 7 }, uplinks: ["up0"] });

/** The bridge may check IP, so these are not. */
function frame(vlan, text, more = {}, tag = "c-tag") {
  const fields = { destination: BROADCAST_MAC, source: STATION, etherType: 0x88b7, ...more };
  return encodeEthernet({ payload: Buffer.from(text.padEnd(46)), ...fields, vlan }, 0, tag);
}

describe("the devices of an EVPN fabric", function () {
  this.timeout(120_000);
  const sockets = new Map();
  const index = (name) => getLink(name).ifindex;
  const names = () => listLinks().map(({ name }) => name);
  let earlier, devices;

  /** As a daemon does that then ends. */
  function build(settings = config, tag = "c-tag") {
    const sorter = new VlanSorter();
    devices = runNow(ensureFabric(settings, TAG_TYPES[tag], sorter));
    sorter.close();
  }

  async function expect(name, ...frames) {
    const heard = [];
    await eventually(
      `frames on ${name}`,
      () => {
        heard.push(
          ...sockets
            .get(name)
            .receive(64)
            .filter((each) => each.toString("hex", 6, 12) === "020000000001"),
        );
        assert.deepEqual(heard, frames);
      },
      5,
    );
  }

  const send = (name, ...frames) => frames.forEach((each) => sockets.get(name).send(each));

  before(() => {
    assert.equal(getLink("lo")?.up, false, "these tests make interfaces: use make test-bpf");
    earlier = names();
    build();
    for (const [vlan, { bridge }] of devices.vlans) {
      createVeth({ name: `tunnel${vlan}` }, { name: `far${vlan}` });
      joinBridge(index(`tunnel${vlan}`), bridge);
      for (const name of [`tunnel${vlan}`, `far${vlan}`])
        setLink(index(name), { addressGeneration: "none", up: true });
    }
    for (const name of ["xlag-evpn", "far10", "far4094", "xlag-br10"])
      sockets.set(name, new PacketSocket({ interface: name }));
    // A bridge starts to forward only when it has heard of its port's carrier.
    return eventually("the bridges to forward", () => {
      for (const vlan of [10, 4094]) {
        send("xlag-evpn", frame(vlan, "hello"));
        assert.ok(sockets.get(`far${vlan}`).receive(64).length > 0);
      }
    });
  });

  beforeEach(() => sockets.forEach((socket) => socket.receive(64)));

  after(() => {
    for (const socket of sockets.values()) socket.close();
    deleteLinks(["far10", "far4094", "theirs", "xlag-br30"].flatMap((name) => getLink(name)?.ifindex ?? []));
    runNow(removeFabric());
    assert.deepEqual(names(), earlier);
  });

  it("gives each VLAN to its own bridge without the tag, and drops the rest", async () => {
    const bpdu = frame(10, "BPDU", { destination: "01:80:c2:00:00:00" });
    send("xlag-evpn", frame(null, "untagged"), frame(0, "priority"), frame(11, "unmapped"), bpdu);
    send("xlag-evpn", frame(4094, "last"), frame(10, "ten"));
    await expect("far10", frame(null, "ten"));
    await expect("far4094", frame(null, "last"));
  });

  it("tags what a bridge gives back, outside any tag that it has", async () => {
    send("far10", frame(null, "BPDU", { destination: "01:80:c2:00:00:00" }), frame(null, "plain"));
    await expect("xlag-evpn", frame(10, "plain"));
    const inner = frame(4094, "hopper");
    send("far10", inner);
    await expect("xlag-evpn", frame(10, "", { etherType: EtherType.cTag, payload: inner.subarray(14) }));
  });

  it("lets nothing pass between a bridge and this machine", async () => {
    const heard = [];
    const listener = createSocket("udp4").on("message", (text) => heard.push(String(text).trim()));
    await once(listener.bind(7000), "listening");
    const datagram = (text) => {
      const payload = ipPacket(
        { source: Buffer.alloc(4), destination: Buffer.alloc(4, 255) },
        udp(68, 7000, Buffer.from(text.padEnd(32))),
      );
      return frame(null, "", { etherType: EtherType.ipv4, payload });
    };
    const port = new PacketSocket({ interface: "tunnel10" });
    send("far10", datagram("by the bridge"));
    send("xlag-br10", frame(null, "from this machine"));
    // The same datagram does arrive by an interface outside the bridge.
    port.send(datagram("directly"));
    port.close();
    await eventually("the datagram", () => assert.deepEqual(heard, ["directly"]), 5).finally(() =>
      listener.close(),
    );
    await expect(
      "xlag-evpn",
      frame(10, "", { etherType: EtherType.ipv4, payload: datagram("by the bridge").subarray(14) }),
    );
  });

  it("keeps its devices and addresses under the next daemon, which may switch S-VLANs", async () => {
    const [old, { port, vxlan }] = [devices, devices.vlans.get(10)];
    const station = { ifindex: port, mac: STATION, present: true };
    writeBridgeEntries([station, { ...station, ifindex: vxlan, present: false }]);
    build(config, "s-tag");
    assert.deepEqual(devices, old);
    assert.deepEqual(listBridgeEntries(new Set([port, vxlan])), [station]);
    send("far10", frame(null, "back"));
    await expect("xlag-evpn", frame(10, "back", {}, "s-tag"));
    send("xlag-evpn", frame(10, "there", {}, "s-tag"));
    await expect("far10", frame(null, "there"));
  });

  it("names a VNI or a name that is taken, and leaves that device and the other VLANs alone", () => {
    const kept = devices.vlans.get(10);
    run(["ip", "link", "add", "theirs", "type", "vxlan", "id", "99", "dstport", "4789"]);
    createVeth({ name: "xlag-br30" }, { name: "xlag-br31" });
    build({ ...config, mtu: 9000, vnis: { 10: 10010, 30: 30, 4094: 99 } });
    assert.deepEqual([...devices.vlans], [[10, kept]]);
    assert.match(devices.problems.get(30), /xlag-br30 exists, and xlag did not make it/);
    assert.match(devices.problems.get(4094), /VNI 99 is refused: .*already exists/);
    assert.deepEqual(
      names().filter((name) => /^xlag.*4094|theirs/.test(name)),
      ["theirs"],
    );
    for (const name of ["xlag-evpn", "xlag-trunk", "xlag-vl10", "xlag-vx10"])
      assert.equal(getLink(name).mtu, 9000);
    runNow(removeFabric());
    assert.deepEqual(
      names()
        .filter((name) => name.startsWith("xlag"))
        .sort(),
      ["xlag-br30", "xlag-br31"],
    );
  });
});
