// Makes a Debian package of a built checkout and of the Node that runs this script, and prints its path:
// build.js FOLDER
import { execFileSync } from "node:child_process";
import {
  chmodSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { createProgram } from "../../dist/cli/program.js";
import { bashCompletion } from "./completion.js";
import { manualPage } from "./manual-page.js";
import { libraries, notices, requireSelfContainedNode } from "./bundled.js";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
const HOME = "usr/lib/xlag";
const DOCS = "usr/share/doc/xlag";
const BINARIES = ["node", "dist/xlag.node", "dist/xlag-sentry"];
const { version, description } = JSON.parse(readFileSync(join(CHECKOUT, "package.json"), "utf8"));

const run = (program, args, cwd) => execFileSync(program, args, { cwd, encoding: "utf8" }).trim();

function write(root, path, content) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), content);
}

function copy(root, path, source) {
  cpSync(resolve(CHECKOUT, source), join(root, path), {
    recursive: true,
    dereference: true,
    filter: (file) => !file.endsWith(".map"),
  });
}

function addProgram(root) {
  for (const path of ["package.json", "dist", ...libraries(CHECKOUT)]) copy(root, join(HOME, path), path);
  copy(root, `${HOME}/node`, process.execPath);
  const main = `${HOME}/dist/cli/main.js`;
  write(root, main, readFileSync(join(root, main), "utf8").replace(/^#!.*/, `#!/${HOME}/node`));
  chmodSync(join(root, main), 0o755);
  mkdirSync(join(root, "usr/bin"));
  symlinkSync("../lib/xlag/dist/cli/main.js", join(root, "usr/bin/xlag"));

  // systemd would prefer an xlag that npm has left in /usr/local/bin.
  const unit = readFileSync(join(CHECKOUT, "packaging/xlag.service"), "utf8");
  write(root, "lib/systemd/system/xlag.service", unit.replace(/^(Exec\w+)=xlag /gm, "$1=/usr/bin/xlag "));
  mkdirSync(join(root, "etc/xlag"), { recursive: true });
}

async function addDocuments(root) {
  const program = await createProgram();
  write(root, "usr/share/man/man8/xlag.8.gz", gzipSync(manualPage(program)));
  write(root, "usr/share/bash-completion/completions/xlag", bashCompletion(program));
  write(root, `${DOCS}/copyright`, notices(CHECKOUT));
  for (const path of ["README.md", "CONTRIBUTING.md", "LICENSE", "docs", "examples"])
    copy(root, join(DOCS, path), path);
}

/** The packages of the shared libraries that the binaries use. */
function dependencies(root, scratch) {
  // dpkg-shlibdeps insists on the layout of a source package, with the files in debian/xlag.
  mkdirSync(join(root, "DEBIAN"));
  write(scratch, "debian/control", "Source: xlag\n\nPackage: xlag\nArchitecture: any\n");
  const binaries = BINARIES.map((path) => join(root, HOME, path));
  return run("dpkg-shlibdeps", ["-O", "--warnings=0", ...binaries], scratch).replace("shlibs:Depends=", "");
}

function addControl(root, scratch, architecture) {
  const files = run("find", [".", "-type", "f", "-printf", "%P\\n"], root).split("\n");
  const fields = {
    Package: "xlag",
    Version: version,
    Architecture: architecture,
    Maintainer: "the xlag authors",
    "Installed-Size": parseInt(run("du", ["-sk", "--apparent-size", root])),
    Depends: dependencies(root, scratch),
    Recommends: "iproute2, ethtool",
    Suggests: "tcpdump",
    Section: "net",
    Priority: "optional",
    Description: `${description}\n Several machines appear to a server or switch as one LACP partner, so that\n a link or a whole machine can fail unnoticed.`,
  };
  write(root, "DEBIAN/md5sums", `${run("md5sum", files.sort(), root)}\n`);
  write(
    root,
    "DEBIAN/control",
    Object.entries(fields)
      .map(([name, value]) => `${name}: ${value}\n`)
      .join(""),
  );
  for (const script of ["preinst", "postinst", "prerm", "postrm"]) {
    copy(root, `DEBIAN/${script}`, `packaging/deb/${script}`);
    chmodSync(join(root, "DEBIAN", script), 0o755);
  }
}

async function build(folder) {
  requireSelfContainedNode();
  const architecture = run("dpkg", ["--print-architecture"]);
  const file = resolve(folder, `xlag_${version}_${architecture}.deb`);
  const scratch = mkdtempSync(join(tmpdir(), "xlag-deb-"));
  const root = join(scratch, "debian/xlag");
  try {
    addProgram(root);
    await addDocuments(root);
    addControl(root, scratch, architecture);
    // Whatever the builder's umask was.
    run("chmod", ["-R", "u+w,go=u-w", root]);
    mkdirSync(folder, { recursive: true });
    // A router unpacks zstd several times as fast as xz.
    run("dpkg-deb", ["--root-owner-group", "-Zzstd", "--build", root, file]);
    return file;
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

try {
  console.log(await build(process.argv[2] ?? "."));
} catch (error) {
  console.error(`cannot build the package: ${error.message}`);
  process.exitCode = 1;
}
