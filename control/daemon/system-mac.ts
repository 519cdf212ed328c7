import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import { isGroupMac, type Mac, readMac, ZERO_MAC } from "../base/wire/mac.js";
import { peerLinkInterfaces, switchedInterfaces } from "../config/interfaces.js";
import { lldpInterfaces } from "../config/lldp.js";
import type { Config } from "../config/schema.js";
import { unless } from "../kernel/linux/errors.js";
import { getLink } from "../kernel/linux/links.js";

/** The address of a configured interface, peer links first as they change least; else one made from names. */
export function defaultSystemMac(config: Config, runDir: string): Mac {
  const names = [peerLinkInterfaces, switchedInterfaces, lldpInterfaces].flatMap((list) =>
    list(config).toSorted(),
  );
  for (const name of names) {
    const link = getLink(name);
    const mac = link?.permanentMac ?? link?.mac ?? ZERO_MAC;
    if (link?.ethernet && mac !== ZERO_MAC && !isGroupMac(mac)) return mac;
  }
  const machine = unless(["ENOENT", "EACCES"], () => readFileSync("/etc/machine-id", "utf8"));
  const digest = createHash("sha256").update(["xlag", machine, hostname(), runDir].join("\n")).digest();
  digest.writeUInt8((digest.readUInt8(0) & 0xfc) | 0x02, 0);
  return readMac(digest, 0);
}
