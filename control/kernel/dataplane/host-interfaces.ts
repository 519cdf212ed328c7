/** Host interfaces. Each is a veth pair: the user's end, and a hidden one that the tc program serves. */
import { createHash } from "node:crypto";
import type { HostInterfaceConfig } from "../../config/schema.js";
import { call, type Job } from "../linux/jobs.js";
import type { Link } from "../linux/links.js";

/** The hidden end never limits the MTU that the user sets. */
const LARGEST_MTU = 65535;

export function innerName(name: string): string {
  return `xlag${createHash("sha256").update(name).digest("hex").slice(0, 8)}`;
}

export function hostConflict(name: string, links: ReadonlyMap<string, Link>): string | null {
  const outer = links.get(name);
  if (outer === undefined || (outer.kind === "veth" && outer.iflink === links.get(innerName(name))?.ifindex))
    return null;
  return `host interface ${name} cannot be created: an interface of that name exists, and xlag did not make it`;
}

export interface HostPair {
  outer: Link;
  inner: Link;
}

/** Creates the pair unless it is there, which keeps addresses and routes across a restart. */
export function* ensureHostPair(
  name: string,
  { mac }: HostInterfaceConfig,
  links: ReadonlyMap<string, Link>,
): Job<HostPair> {
  const existing = links.get(name);
  if (existing === undefined)
    yield* call("createVeth", { name, mac }, { name: innerName(name), mtu: LARGEST_MTU });
  else if (mac !== undefined && existing.mac !== mac) yield* call("setLink", existing.ifindex, { mac });
  const outer = yield* call("getLink", name);
  const inner = yield* call("getLink", innerName(name));
  if (outer === null || inner === null) throw new Error("it vanished as it was created");
  if (existing === undefined) {
    yield* call("setLink", inner.ifindex, {
      addressGeneration: "none",
      noarp: true,
      alias: `xlag's end of ${name}`,
    });
    yield* call("setLink", outer.ifindex, { up: true });
  }
  return { outer, inner };
}
