/** Sends one full frame over and over: `load-agent NAMESPACE INTERFACE SOURCE DESTINATION RATE SECONDS`. */
import { setTimeout as sleep } from "node:timers/promises";
import { encodeEthernet } from "../../../base/wire/ethernet.js";
import { PacketSocket } from "../../../kernel/linux/packet-socket.js";
import { REJECT } from "../../../kernel/linux/socket-filter.js";

/** One that no host answers. */
const ETHER_TYPE = 0x88b7;
const LONGEST_BURST = 64;

const [netns, name = "", source = "", destination = "", rate, seconds] = process.argv.slice(2);
const socket = new PacketSocket({ interface: name, netns, filter: [REJECT] });
const frame = encodeEthernet({
  source,
  destination,
  vlan: null,
  etherType: ETHER_TYPE,
  payload: Buffer.alloc(1500),
});

const end = performance.now() + 1000 * Number(seconds);
for (let sent = performance.now(); sent < end; await sleep(2)) {
  const now = performance.now();
  const due = Math.round(((now - sent) * Number(rate)) / 1000);
  socket.sendBatch(Array.from({ length: Math.min(due, LONGEST_BURST) }, () => frame));
  sent = now;
}
