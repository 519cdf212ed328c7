import { readFileSync } from "node:fs";
import { release } from "node:os";
import { hasCode, messageOf } from "../kernel/linux/errors.js";

const CAP_SYS_ADMIN = 21n;
/** Each need, with the bits of the capabilities that meet it. */
const NEEDS = {
  CAP_NET_ADMIN: [12n],
  CAP_NET_RAW: [13n],
  CAP_BPF: [39n, CAP_SYS_ADMIN],
  CAP_PERFMON: [38n, CAP_SYS_ADMIN],
};

export function checkPrivileges(status = readFileSync("/proc/self/status", "utf8")): void {
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? "0"}`);
  const missing = Object.entries(NEEDS).filter(([, bits]) => !bits.some((bit) => (effective >> bit) & 1n));
  if (missing.length === 0) return;
  const names = missing.map(([name]) => name).join(", ");
  throw new Error(`attaching to interfaces needs root, and this process lacks ${names}; run it with sudo`);
}

/** Says in a sentence why the kernel would not take the data plane. The verifier's log stays in `cause`. */
export function explainRefusal(error: unknown): unknown {
  const because = (reason: string): Error => new Error(reason, { cause: error });
  const [summary] = messageOf(error).split(/ \(|\n/);
  if (hasCode(error, "ENOSYS")) return because("this kernel has no BPF; xlag needs CONFIG_BPF_SYSCALL");
  if (hasCode(error, "EPERM"))
    return because(`${summary}; a container, a seccomp filter or kernel lockdown may forbid BPF here`);
  if (hasCode(error, "EINVAL", "EACCES", "E2BIG", "ENOTSUP"))
    return because(`Linux ${release()} refused the data plane (${summary}); xlag needs Linux 6.1 or later`);
  return error;
}
