/** Compiles the addon and the BPF programs of an installed package, which ships them as source. */
import { spawnSync } from "node:child_process";
import { accessSync, constants, existsSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { complain } from "./output.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const ARTIFACTS = [
  "dist/xlag.node",
  "dist/xlag.bpf.o",
  "dist/port-filter.bpf.o",
  "dist/evpn.bpf.o",
  "dist/xlag-sentry",
];

const CXX = process.env.CXX ?? "g++";
const CLANG = process.env.CLANG ?? "clang";

/** Each Debian package, with a shell command that succeeds if it or its like is installed. */
const TOOLS = {
  make: "make --version",
  "g++": `${CXX} --version`,
  python3: "python3 --version",
  clang: `${CLANG} --version`,
  "libbpf-dev": `${CXX} -E -x c++ -include bpf/libbpf.h /dev/null`,
};

function requireTools(): void {
  const missing = Object.entries(TOOLS)
    .filter(([, probe]) => spawnSync(probe, { shell: true, stdio: "ignore" }).status !== 0)
    .map(([name]) => name);
  if (missing.length === 0) return;
  throw new Error(
    `build tools are missing. On Debian or Ubuntu, run this and try again:\n  sudo apt-get install ${missing.join(" ")}`,
  );
}

function requireWritable(): void {
  try {
    accessSync(ROOT, constants.W_OK);
  } catch {
    throw new Error(
      `the native parts are not built, and ${ROOT} is read-only here; run \`sudo xlag build\` once`,
    );
  }
}

/** npm brings node-gyp along, which spares every installation a copy. */
function nodeGyp(): string {
  if (process.env.npm_config_node_gyp) return process.env.npm_config_node_gyp;
  const folders = [dirname(process.execPath), ...(process.env.PATH ?? "").split(delimiter)];
  const npm = folders.map((folder) => join(folder, "npm")).find((file) => existsSync(file));
  if (npm === undefined)
    throw new Error("the build needs the node-gyp that comes with npm; put npm on the PATH");
  return createRequire(realpathSync(npm)).resolve("node-gyp/bin/node-gyp.js");
}

function isCheckout(): boolean {
  return existsSync(join(ROOT, "Makefile"));
}

export function build(): void {
  if (isCheckout()) throw new Error(`this is a checkout; run \`make\` in ${ROOT}`);
  requireWritable();
  requireTools();
  complain("xlag: compiling the addon and the BPF programs, once");
  // The lock makes daemons that start together wait for one build.
  const { status, error } = spawnSync("flock", [ROOT, "make", "--silent", "--file=packaging/build.mk"], {
    cwd: ROOT,
    stdio: ["ignore", "ignore", "inherit"],
    env: { ...process.env, MAKEFLAGS: "", XLAG_NODE_GYP: nodeGyp() },
  });
  if (status !== 0) throw new Error(`the build failed: ${error?.message ?? "see the messages above"}`);
}

/** For an installation whose scripts npm did not run. */
export function buildIfMissing(): void {
  if (!ARTIFACTS.every((artifact) => existsSync(join(ROOT, artifact)))) build();
}
