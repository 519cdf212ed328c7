import { readFileSync } from "node:fs";
import { unless } from "../../kernel/linux/errors.js";
import type { FrrDaemons } from "../../portal/evpn/standing.js";

/**
 * Each of FRR's daemons listens on a socket for vtysh. The kernel lists those of this network namespace wherever
 * their files are, and only while the process lives.
 */
export function frrDaemons(): FrrDaemons {
  const sockets = unless(["ENOENT", "EACCES"], () => readFileSync("/proc/self/net/unix", "latin1")) ?? "";
  return { zebra: sockets.includes("/zebra.vty\n"), bgpd: sockets.includes("/bgpd.vty\n") };
}
