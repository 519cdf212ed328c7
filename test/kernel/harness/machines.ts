/** The emulators that guests run on, and their NICs. Each pair of NICs has a hub of its own that leads nowhere else. */
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT } from "./kernel.js";
import { SELECTION } from "./selection.js";

export type Nics = "virtio" | "igb";

/** Every igb NIC takes seconds to start and to reset, so the quick tests get only those of a peer link and a bond. */
const CABLES = { virtio: 5, igb: SELECTION === "quick" ? 3 : 6 };

function cables(nics: Nics, devices: (nic: number) => string[]): string[] {
  return Array.from({ length: 2 * CABLES[nics] }, (_, nic) => [
    ...["-netdev", `hubport,id=nic${nic},hubid=${nic >> 1}`],
    ...devices(nic).flatMap((device) => ["-device", device]),
  ]).flat();
}

/** The system's own QEMU if it has igb, or else a later one that is unpacked under build/. */
function qemuWithIgb(): [string, ...string[]] {
  const devices = execFileSync("qemu-system-x86_64", ["-device", "help"], { encoding: "utf8" });
  if (devices.includes('name "igb"')) return ["qemu-system-x86_64"];
  const root = join(CHECKOUT, "build/qemu");
  if (!existsSync(root))
    execFileSync(join(CHECKOUT, "scripts/unpack-qemu"), [root], { stdio: ["ignore", "ignore", "pipe"] });
  return [
    ...(["env", `QEMU_MODULE_DIR=${root}/usr/lib/x86_64-linux-gnu/qemu`] as const),
    `${root}/usr/bin/qemu-system-x86_64`,
    ...["-L", `${root}/usr/share/qemu`, "-L", `${root}/usr/share/seabios`],
  ];
}

/** The start of QEMU's command line. */
export function machineWith(nics: Nics): [string, ...string[]] {
  if (nics === "virtio") {
    // A bond ignores links of unknown speed.
    const device = (nic: number): string[] => [
      `virtio-net-pci,netdev=nic${nic},romfile=,speed=10000,duplex=full`,
    ];
    return ["qemu-system-x86_64", ...cables(nics, device)];
  }
  // igb is a PCI Express device. Without io-reserve, the bridges would use up the I/O ports.
  const devices = (nic: number): string[] => [
    `pcie-root-port,id=port${nic},chassis=${nic + 1},io-reserve=0`,
    `igb,bus=port${nic},netdev=nic${nic},romfile=`,
  ];
  return [...qemuWithIgb(), "-machine", "q35", ...cables(nics, devices)];
}
