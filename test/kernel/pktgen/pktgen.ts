import { join } from "node:path";
import type { Mac } from "../../../control/base/wire/mac.js";
import type { End } from "../../../control/tools/lab/cable.js";
import { attempt, type Namespace, run } from "../../../control/tools/lab/index.js";

const FOLDER = "/proc/net/pktgen";

export async function hasPktgen(): Promise<boolean> {
  await attempt(["modprobe", "pktgen"]).catch(() => null);
  return (await attempt(["test", "-d", FOLDER])).status === 0;
}

/** Each namespace has its own pktgen, and each command must be one write. */
function tell(namespace: Namespace, file: string, command: string): void {
  run(namespace.enter(["dd", "status=none", "conv=notrunc", `of=${join(FOLDER, file)}`]), `${command}\n`);
}

/** Sends `count` 60-byte UDP frames, in flows with random ports, as fast as one core can. */
export function generate(
  { namespace, name }: End,
  destination: Mac,
  count: number,
): { sent: number; seconds: number } {
  for (const command of ["rem_device_all", `add_device ${name}`]) tell(namespace, "kpktgend_0", command);
  const settings = [
    ...[
      `count ${count}`,
      "pkt_size 60",
      "delay 0",
      `dst_mac ${destination}`,
      "src_min 192.0.2.1",
      "dst 192.0.2.2",
    ],
    ...["udp_src_min 1024", "udp_src_max 65000", "flag UDPSRC_RND", "udp_dst_min 9", "udp_dst_max 9"],
  ];
  for (const command of settings) tell(namespace, name, command);
  tell(namespace, "pgctrl", "start");
  const status = namespace.run("cat", join(FOLDER, name));
  const [, microseconds, sent] = /Result: OK: (\d+)\(.*\) usec, (\d+) /.exec(status) ?? [];
  if (sent === undefined) throw new Error(`pktgen did not finish:\n${status}`);
  return { sent: Number(sent), seconds: Number(microseconds) / 1e6 };
}
