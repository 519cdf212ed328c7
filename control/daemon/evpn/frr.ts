import { readFile } from "node:fs/promises";
import type { FrrDaemons } from "../../portal/evpn/standing.js";

/**
 * Each of FRR's daemons listens on a socket for vtysh. The kernel lists those of this network namespace wherever
 * their files are, and only while the process lives.
 */
export async function frrDaemons(): Promise<FrrDaemons> {
  const sockets = await readFile("/proc/self/net/unix", "latin1").catch(() => "");
  return { zebra: sockets.includes("/zebra.vty\n"), bgpd: sockets.includes("/bgpd.vty\n") };
}
