/** A host that answers on port 7000, and that tries many flows at once. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { EtherType } from "../../../control/base/wire/ethernet.js";
import { PacketSocket } from "../../../control/kernel/linux/packet-socket.js";
import { etherTypeFilter } from "../../../control/kernel/linux/socket-filter.js";
import { eventually, SLOWDOWN } from "../../../control/tools/lab/index.js";

const AGENT = fileURLToPath(new URL("flow-agent.js", import.meta.url));
export const FLOWS = 64;
export const ALL_ANSWERED = { answered: FLOWS, duplicates: 0 };

export async function startStation(host) {
  const agent = host.namespace.spawn("flows", [process.execPath, AGENT], { ipc: true });
  const answer = async () => (await once(agent.process, "message"))[0];
  const ask = (command, details) => {
    agent.process.send({ command, patience: 20_000 * SLOWDOWN, ...details });
    return answer();
  };
  await answer();
  return {
    ...host,
    /** One datagram in each flow, which is not sent again. */
    flows: (address, patience = 5000) => ask("udp", { address, count: FLOWS, patience: patience * SLOWDOWN }),
    open: (address, count) => ask("open", { address, count }),
    echo: () => ask("echo", {}),
    close: () => ask("close", {}),
  };
}

/** Waits until every flow to each of the addresses is answered, once. */
export async function allFlowsWork(from, addresses, seconds?) {
  for (const address of addresses) {
    const check = async () => assert.deepEqual(await from.flows(address, 500), ALL_ANSWERED);
    await eventually(`all flows to ${address}`, check, seconds);
  }
}

/** The ARP and IP frames that reach the host while `action` runs. */
export async function framesDuring({ name, namespace }, action) {
  const filter = etherTypeFilter([EtherType.arp, EtherType.ipv4, EtherType.ipv6]);
  const socket = new PacketSocket({ interface: name, netns: namespace.path, filter });
  try {
    await action();
    return socket.receive(4096);
  } finally {
    socket.close();
  }
}
