// Compiles the TypeScript before npm packs it, for `npm pack` and for an installation from git.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";

const TSC = "node_modules/typescript/bin/tsc";
// `npm pack` prints the tarball's name on stdout, and scripts read it from there.
const stdio = ["ignore", process.stderr, process.stderr];

function compile() {
  if (!existsSync(TSC)) {
    const flags = ["--ignore-scripts", "--include=dev", "--no-audit", "--no-fund"];
    // The options of the npm command that runs this script are inherited, unless overridden.
    execFileSync("npm", ["ci", ...flags, "--global=false", "--dry-run=false", "--prefix=."], { stdio });
  }
  for (const script of [TSC, "packaging/bundle.js"]) execFileSync(process.execPath, [script], { stdio });
}

/**
 * `npm install -g GIT-URL` prepares its temporary clone with a second npm, which inherits -g and so replaces the
 * package's folder with a link to the clone. The package would be unpacked through that link, and deleted with
 * the clone. This puts the empty folder back. The link also wipes out dependencies that npm has unpacked there
 * meanwhile, which is one reason why package.json bundles them.
 */
function undoLinkToClone() {
  const clone = realpathSync(".");
  if (!clone.includes("/_cacache/tmp/git-clone")) return;
  const folder = join(process.env.npm_config_global_prefix ?? "", "lib/node_modules/xlag");
  if (!existsSync(folder) || realpathSync(folder) !== clone) return;
  unlinkSync(folder);
  mkdirSync(folder);
}

compile();
// That second npm runs this script too, and still needs its link.
if (!process.env._PACOTE_NO_PREPARE_) undoLinkToClone();
