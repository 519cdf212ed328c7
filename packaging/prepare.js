// Compiles the TypeScript before npm packs it, for `npm pack` and for an installation from git.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";

const TSC = "node_modules/typescript/bin/tsc";
// `npm pack` prints the tarball's name on stdout, and scripts read it from there.
const stdio = ["ignore", process.stderr, process.stderr];

if (!existsSync(TSC)) {
  const flags = ["--ignore-scripts", "--include=dev", "--no-audit", "--no-fund"];
  // The options of the npm command that runs this script are inherited, unless overridden.
  execFileSync("npm", ["ci", ...flags, "--global=false", "--dry-run=false", "--prefix=."], { stdio });
}
execFileSync(process.execPath, [TSC], { stdio });
