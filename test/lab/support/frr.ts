/** FRR's zebra and ospfd, with their files and sockets in the lab's folder. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { waitFor } from "../../../control/tools/lab/index.js";
import { fileFor } from "./router-site.js";

/** Runs OSPF on `name` and announces the subnets of `stubs`. */
export async function startOspf(namespace, id, name, stubs = []) {
  const files = {
    zebra: fileFor(namespace, "zebra.conf"),
    ospfd: fileFor(namespace, "ospfd.conf", [
      `interface ${name}`,
      " ip ospf area 0",
      " ip ospf hello-interval 1",
      " ip ospf dead-interval 4",
      " ip ospf retransmit-interval 1",
      ...stubs.flatMap((stub) => [`interface ${stub}`, " ip ospf area 0", " ip ospf passive"]),
      "router ospf",
      ` ospf router-id ${id}`,
      " timers throttle lsa all 100",
      " timers lsa min-arrival 50",
    ]),
  };
  const folder = dirname(files.zebra);
  const socket = join(folder, "zserv");
  const start = (daemon) =>
    namespace.spawn(daemon, [
      `/usr/lib/frr/${daemon}`,
      ...["--config_file", files[daemon], "--pid_file", `${files[daemon]}.pid`, "--socket", socket],
      ...[
        "--vty_socket",
        folder,
        "--vty_port",
        "0",
        "--log",
        "stdout",
        "--user",
        "root",
        "--group",
        "frrvty",
      ],
    ]);
  const zebra = start("zebra");
  await waitFor("zebra", () => existsSync(socket));
  const ospfd = start("ospfd");
  /** The router IDs of the full neighbours. */
  const neighbours = async () => {
    const question = ["vtysh", "--vty_socket", folder, "-d", "ospfd", "-c", "show ip ospf neighbor json"];
    const { neighbors } = JSON.parse((await namespace.attempt(...question)).stdout);
    return Object.keys(neighbors)
      .filter((each) => neighbors[each][0].converged === "Full")
      .sort();
  };
  /** Killed, ospfd leaves no state file outside the lab, and zebra removes its routes. */
  const stop = () => ospfd.end("SIGKILL").then(() => zebra.end());
  return { neighbours, stop };
}
