/** The daemon hears control frames wherever the kernel would otherwise take them first. */
import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { MSLACP_GROUP } from "../../control/protocols/mslacp/packets.js";
import { Cable, eventually, PATIENT, Xlag } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

describe("control frames", function () {
  const lab = useLab(this, "each");

  it("reach the daemon as an interface changes between a port and a member of a bridge", async () => {
    const [system, neighbour] = [new Xlag(lab, "s"), new Xlag(lab, "neighbour")];
    const { far } = new Cable(system, neighbour);
    system.configure({ system: { grace: PATIENT.grace }, ports: { eth0: {} } });
    neighbour.configure({ lldp: { interfaces: ["eth0"], interval: 1 } });
    await Promise.all([system.start(), neighbour.start()]);
    const socketsForAll = () => system.run("cat", "/proc/net/packet").match(/ 0003 /g)?.length ?? 0;

    async function assertHears(name) {
      await neighbour.reload({ system: { name } });
      await eventually(name, async () =>
        assert.equal((await system.show("lldp")).ports.eth0.neighbors[0]["system-name"], name),
      );
    }

    await assertHears("on-a-port");
    assert.equal(socketsForAll(), 0, "a socket for all EtherTypes slows every packet of the machine");
    const socket = new PacketSocket({ interface: far.name, netns: neighbour.path });
    for (const [etherType, destination] of [
      [EtherType.mslacp, MSLACP_GROUP],
      [EtherType.drcp, "01:80:c2:00:00:03"],
    ])
      socket.send(
        encodeEthernet({
          destination,
          source: "02:00:00:00:00:99",
          vlan: null,
          etherType,
          payload: Buffer.alloc(60),
        }),
      );
    socket.close();
    await eventually("the strays", async () =>
      assert.deepEqual((await system.show("portal"))["misplaced-frames"], { eth0: 2 }),
    );

    await system.reload({ ports: undefined, lldp: { interfaces: ["eth0"] } });
    // With this mask the bridge takes LLDP for itself.
    system.ip("link add br0 up type bridge group_fwd_mask 0x4000", "link set eth0 master br0");
    await assertHears("in-a-bridge");

    system.ip("link delete br0");
    await system.reload({ ports: { eth0: {} }, lldp: undefined });
    await assertHears("on-a-port-again");
    await eventually("that socket to close", () => assert.equal(socketsForAll(), 0));
  });
});
