import assert from "node:assert/strict";
import { spawnSync, type SpawnSyncReturns } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
const PATIENCE = 900_000;
const { version } = JSON.parse(readFileSync(join(CHECKOUT, "package.json"), "utf8")) as { version: string };

/** What `npm test` and make put in the environment would steer the commands under test. */
const environment = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_(local_prefix|node_gyp))|MAKE)/.test(name),
  ),
);

describe("an installation outside the checkout", function () {
  this.timeout(PATIENCE).slow(120_000);
  let scratch: string;

  function attempt(command: string[], cwd = scratch, env: NodeJS.ProcessEnv = {}): SpawnSyncReturns<string> {
    const [program = "", ...args] = command;
    return spawnSync(program, args, {
      cwd,
      env: { ...environment, ...env },
      encoding: "utf8",
      timeout: PATIENCE,
    });
  }

  function run(command: string[], cwd = scratch): string {
    const { status, stdout, stderr, error } = attempt(command, cwd);
    assert.equal(status, 0, `${command.join(" ")}: ${error?.message ?? ""}\n${stdout}${stderr}`);
    return stdout;
  }

  /** Returns the installed command and the package's folder. */
  function install(name: string, ...args: string[]): { xlag: string; root: string } {
    const prefix = join(scratch, name);
    run([
      "npm",
      "install",
      "--global",
      `--prefix=${prefix}`,
      "--prefer-offline",
      "--no-audit",
      "--no-fund",
      ...args,
    ]);
    return { xlag: join(prefix, "bin/xlag"), root: join(prefix, "lib/node_modules/xlag") };
  }

  function assertDemoRuns(xlag: string): void {
    assert.match(run([xlag, "demo"]), /Everything that the demo made has been removed/);
  }

  before(() => (scratch = mkdtempSync(join(tmpdir(), "xlag-package-"))));
  after(() => rmSync(scratch, { recursive: true }));

  describe("from the tarball, with install scripts off", () => {
    let xlag: string;
    let root: string;

    before(() => {
      const tarball = run(["npm", "pack", "--silent", `--pack-destination=${scratch}`], CHECKOUT).trim();
      ({ xlag, root } = install("tarball", "--ignore-scripts", "--offline", join(scratch, tarball)));
    });

    it("checks its own examples before anything is compiled", () => {
      assert.ok(!existsSync(join(root, "dist/xlag.node")));
      assert.equal(run([xlag, "--version"]), `${version}\n`);
      assert.match(run([xlag, "check", join(root, "examples/drcp-pair.yaml")]), /is valid/);
    });

    it("names the Debian packages of missing build tools", () => {
      const bare = join(scratch, "only-node");
      mkdirSync(bare);
      symlinkSync(process.execPath, join(bare, "node"));
      const { status, stderr } = attempt([xlag, "demo"], scratch, { PATH: bare });
      assert.equal(status, 1);
      assert.match(stderr, /apt-get install make g\+\+ python3 clang libbpf-dev\n$/);
    });

    it("builds at first use, and runs the demo", () => assertDemoRuns(xlag));

    it("has a unit that systemd accepts", function () {
      const unit = join(scratch, "xlag.service");
      const text = readFileSync(join(root, "packaging/xlag.service"), "utf8");
      writeFileSync(unit, text.replace(/^(Exec\w+)=xlag /gm, `$1=${xlag} `));
      const { error, status, stderr } = attempt(["systemd-analyze", "verify", "--man=no", unit]);
      if (error) {
        console.log("      skipped: systemd-analyze is not installed");
        this.skip();
      }
      assert.deepEqual([status, stderr.split("\n").filter((line) => line.includes("xlag"))], [0, []]);
    });
  });

  describe("from a git URL", () => {
    it("is compiled by npm, and runs the demo", () => {
      // A repository of its own tests the files as they are now, committed or not.
      const repository = join(scratch, "repository");
      const filter = (path: string): boolean =>
        !/^(\.git|node_modules|dist|build)$/.test(relative(CHECKOUT, path));
      cpSync(CHECKOUT, repository, { recursive: true, filter });
      const git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "-c",
        "commit.gpgsign=false",
      ];
      for (const step of ["init -q", "add -A", "commit -qm test"])
        run([...git, ...step.split(" ")], repository);
      const { xlag } = install("git", `git+file://${repository}`);
      assertDemoRuns(xlag);
    });
  });
});
