import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../../..", import.meta.url));

const DEBIAN_SERIES: Record<string, string> = {
  "6.1": "linux-image-amd64",
  "6.12": "linux-image-6.12-amd64",
};

export interface Kernel {
  image: string;
  /** Where its modules are, or null if it must have everything built in. */
  modules: { root: string; release: string } | null;
}

/** An image at ROOT/boot/vmlinuz-RELEASE has its modules in ROOT/lib/modules/RELEASE. */
function fromImage(image: string): Kernel {
  const root = dirname(dirname(image));
  const release = basename(image).replace(/^vmlinuz-/, "");
  return { image, modules: existsSync(join(root, "lib/modules", release)) ? { root, release } : null };
}

/** `name` is 6.1, 6.12, the name of a Debian package, a .deb file or a kernel image. */
export function findKernel(name: string): Kernel {
  const isFile = existsSync(name);
  if (isFile && !name.endsWith(".deb")) return fromImage(resolve(name));
  if (!isFile && name.includes("/")) throw new Error(`there is no kernel at ${name}`);
  const source = DEBIAN_SERIES[name] ?? name;
  const version = isFile ? `-${Math.round(statSync(name).mtimeMs)}` : "";
  // The script decides which modules are kept, so a kernel that an earlier one unpacked will not do.
  const script = join(CHECKOUT, "scripts/unpack-kernel");
  const recipe = createHash("sha256").update(readFileSync(script)).digest("hex").slice(0, 8);
  const root = join(CHECKOUT, "build/kernels", `${basename(source)}${version}-${recipe}`);
  if (!existsSync(root)) {
    execFileSync(script, [source, root], {
      stdio: ["ignore", "ignore", "pipe"],
    });
  }
  const image = readdirSync(join(root, "boot")).find((file) => file.startsWith("vmlinuz-"));
  if (image === undefined) throw new Error(`${source} holds no kernel image`);
  return fromImage(join(root, "boot", image));
}
