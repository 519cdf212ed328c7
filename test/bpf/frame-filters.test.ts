import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { encodePeerHeader } from "../../control/base/wire/peer-link.js";
import { echoFilter, peerLinkFilter } from "../../control/daemon/frame-filters.js";
import { createVeth, deleteLink, getLink, setLink } from "../../control/kernel/linux/links.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { ip, requirePrivateNamespace, until } from "./support/rig.js";
import { fromPeer, PEERS, SYSTEM } from "./support/states.js";

const frameOf = (destination, etherType, vlan, payload = Buffer.alloc(46), tag = undefined) =>
  encodeEthernet({ source: PEERS[0], destination, etherType, vlan, payload }, 7, tag);
const message = (kind, vlan, tag = undefined) =>
  frameOf(SYSTEM, EtherType.peerLink, vlan, encodePeerHeader(fromPeer(kind)), tag);

describe("the sockets of a shared peer link", function () {
  this.timeout(60_000);
  before(async () => {
    requirePrivateNamespace();
    createVeth({ name: "near" }, { name: "far" });
    for (const name of ["near", "far"]) setLink(getLink(name).ifindex, { up: true });
    await until("the queue", () => ip("link show far").includes("state UP"));
  });
  after(() => deleteLink(getLink("near").ifindex));

  /** The last frame must be one that passes. */
  async function passing(filter, frames) {
    const [near, far] = [
      new PacketSocket({ interface: "near", filter }),
      new PacketSocket({ interface: "far" }),
    ];
    const received = [];
    far.sendBatch(frames);
    await until(
      "the last frame",
      () => received.push(...near.receive(64)) && received.at(-1).equals(frames.at(-1)),
    );
    for (const socket of [near, far]) socket.close();
    return received;
  }
  const astray = (kind) => [message(kind, null), message(kind, 10), message(kind, 99, "s-tag")];

  it("take the portal's messages in the sync VLAN alone, and the neighbour's LACP and LLDP", async () => {
    const wanted = [
      frameOf("01:80:c2:00:00:02", EtherType.slow, null),
      frameOf("01:80:c2:00:00:0e", EtherType.lldp, null),
      frameOf(SYSTEM, EtherType.mslacp, 99),
      message("host-sync", 99),
    ];
    const others = [
      ...astray("host-sync"),
      frameOf(SYSTEM, EtherType.mslacp, 10),
      frameOf("01:80:c2:00:00:20", EtherType.slow, null),
      frameOf(SYSTEM, EtherType.drcp, null),
    ];
    assert.deepEqual(await passing(peerLinkFilter(99), [...others, ...wanted]), wanted);
  });

  it("take echoes in the sync VLAN alone", async () =>
    assert.deepEqual(await passing(echoFilter(99), [...astray("echo"), message("echo", 99)]), [
      message("echo", 99),
    ]));
});
