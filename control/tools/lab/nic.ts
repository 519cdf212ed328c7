import type { End } from "./cable.js";
import { run } from "./programs.js";

interface Shown {
  address: string;
  mtu: number;
  flags: string[];
  master?: string;
  xdp?: unknown;
  addr_info: { scope: string }[];
}

/** Makes an idle interface of our own namespace the given end of a cable, until the lab closes. */
export function borrowNic(nic: string, end: End, mtu: number): void {
  const [shown] = JSON.parse(run(["ip", "-json", "address", "show", "dev", nic])) as [Shown];
  if (shown.master !== undefined) throw new Error(`${nic} belongs to ${shown.master}, so it is left alone`);
  if (shown.addr_info.some(({ scope }) => scope !== "link"))
    throw new Error(`${nic} has an IP address, so it is left alone`);
  if (shown.xdp !== undefined) throw new Error(`${nic} runs an XDP program, so it is left alone`);
  const { namespace, name } = end;
  run(["ip", "link", "set", "dev", nic, "netns", namespace.name, "name", name]);
  namespace.lab.onClose(() => {
    const promiscuous = shown.flags.includes("PROMISC") ? "on" : "off";
    namespace.ip(
      // A daemon that was killed leaves its program, which would follow the NIC.
      `link set dev ${name} xdp off`,
      `link set dev ${name} down nomaster promisc ${promiscuous}`,
      `link set dev ${name} address ${shown.address} mtu ${shown.mtu}`,
      `link set dev ${name} netns ${process.pid} name ${nic}`,
    );
    if (shown.flags.includes("UP")) run(["ip", "link", "set", "dev", nic, "up"]);
  });
  namespace.ip(`link set dev ${name} address ${end.mac} mtu ${mtu} promisc on`);
  namespace.plug(name, true);
}
