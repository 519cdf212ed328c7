import { readdirSync } from "node:fs";
import { run } from "../../../control/tools/lab/index.js";

export const QUEUES = 4;
const inFirstNamespace = ["nsenter", "--net=/proc/1/ns/net"] as const;
let names: string[] | undefined;

/** Moves the guest's NICs into our namespace. They are wired in pairs, in the order that the driver finds them. */
function takeAll(driver: "virtio_net" | "igb"): string[] {
  if (driver === "igb") run(["modprobe", "igb"]);
  const count = readdirSync("/sys/class/net").filter((name) => /^eth\d+$/.test(name)).length;
  const all = Array.from({ length: count }, (_, number) => `eth${number}`);
  const moves = all.map((name) => `link set ${name} netns ${process.pid}\n`);
  run([...inFirstNamespace, "ip", "-batch", "-"], moves.join(""));
  // The driver takes one queue for each processor. The first cable is a portal's peer link.
  for (const name of driver === "igb" ? all.slice(0, 2) : [])
    run(["ethtool", "-L", name, "combined", String(QUEUES)]);
  return all;
}

/** Hands out the guest's cables, from the first. When they run out, a lab makes veths. */
export function cablesOf(driver: "virtio_net" | "igb"): () => [string, string] | undefined {
  const left = [...(names ??= takeAll(driver))];
  return () => (left.length === 0 ? undefined : (left.splice(0, 2) as [string, string]));
}

export function firstCable(driver: "virtio_net" | "igb"): [string, string] {
  const cable = cablesOf(driver)();
  if (cable === undefined) throw new Error(`the guest has no ${driver} NICs`);
  return cable;
}
