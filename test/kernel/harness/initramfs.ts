import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../../../control/tools/lab/index.js";
import type { Kernel } from "./kernel.js";

/** The NICs, and what it takes to mount the host's files. The kernel loads any other module from there. */
const BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p", "virtio_net"];
const UNPACKERS: Record<string, string> = { xz: "xz", zst: "zstd", gz: "gzip" };

export function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function readModule(file: string): Buffer {
  const unpacker = UNPACKERS[file.slice(file.lastIndexOf(".") + 1)];
  return unpacker ? execFileSync(unpacker, ["-dc", file], { maxBuffer: 2 ** 28 }) : readFileSync(file);
}

function addModules(tree: string, { root, release }: NonNullable<Kernel["modules"]>): void {
  const modprobe = ["/sbin/modprobe", "--dirname", root, "--set-version", release] as const;
  const plan = run([...modprobe, "--show-depends", "--all", ...BOOT_MODULES]);
  const files = new Set([...plan.matchAll(/^insmod (.*\.ko\S*)/gm)].map((match) => match[1] ?? ""));
  [...files].forEach((file, order) =>
    writeFileSync(join(tree, `modules/${100 + order}.ko`), readModule(file)),
  );
  const script = `#!/bin/sh\nexec /bin/chroot /host ${modprobe.map(quote).join(" ")} "$@"\n`;
  writeFileSync(join(tree, "modprobe"), script, { mode: 0o755 });
}

/** Writes a busybox initramfs into `folder` and returns its path. */
export function makeInitramfs(
  kernel: Kernel,
  folder: string,
  init = new URL("init", import.meta.url),
): string {
  const tree = join(folder, "initramfs");
  for (const part of ["bin", "modules"]) mkdirSync(join(tree, part), { recursive: true });
  copyFileSync("/bin/busybox", join(tree, "bin/busybox"));
  copyFileSync(init, join(tree, "init"));
  if (kernel.modules) addModules(tree, kernel.modules);
  const input = readdirSync(tree, { recursive: true }).join("\n");
  const archive = `${tree}.cpio`;
  execFileSync("cpio", ["--quiet", "--create", "--format=newc", "-O", archive], { cwd: tree, input });
  rmSync(tree, { recursive: true });
  return archive;
}
