/** What the Debian package holds. test/systemd installs it and runs it as a service. */
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createProgram } from "../../control/cli/program.js";
import { buildDeb } from "../support/deb.js";

const manifest = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
const run = (program, ...args) => execFileSync(program, args, { encoding: "utf8" });

describe("the Debian package", function () {
  this.timeout(600_000).slow(60_000);
  let scratch, deb, root, commands;

  before(async () => {
    scratch = mkdtempSync(join(tmpdir(), "xlag-package-"));
    [deb, root] = [buildDeb(scratch), join(scratch, "root")];
    run("dpkg-deb", "--extract", deb, root);
    commands = (await createProgram()).commands;
  });
  after(() => rmSync(scratch, { recursive: true }));

  it("depends on shared libraries alone, and lets only root write its files", () => {
    const depends = run("dpkg-deb", "--field", deb, "Depends").split(", ");
    assert.deepEqual(
      depends.filter((name) => !name.startsWith("lib")),
      [],
    );
    assert.ok(depends.some((name) => name.startsWith("libbpf1")));
    const files = run("dpkg-deb", "--contents", deb).trimEnd().split("\n");
    assert.deepEqual(
      files.filter((line) => !/^(l.{9}|.rw.r-.r-.) root\/root /.test(line)),
      [],
    );
  });

  it("runs a daemon with its own Node, where no tool is on the PATH", () => {
    const config = join(scratch, "xlag.yaml");
    writeFileSync(config, "host-interfaces: { lan0: {} }\nrouting: { offload: true }\n");
    const script = `
      mount -t bpf bpf /sys/fs/bpf
      xlag() { PATH=/nowhere "$root/usr/lib/xlag/node" "$root/usr/bin/xlag" "$@" --run-dir "$root/../run"; }
      xlag run --config "$config" >&2 &
      until xlag status 2>/dev/null; do kill -0 $!; done
      xlag stop`;
    const { status, stdout, stderr } = spawnSync(
      "unshare",
      ["--net", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-ec", script],
      {
        env: { ...process.env, root, config },
        encoding: "utf8",
        timeout: 120_000,
      },
    );
    assert.equal(status, 0, stderr);
    assert.match(stdout, new RegExp(`xlag ${manifest.version}, running[^]*Stopped`));
    assert.match(readFileSync(join(root, "usr/bin/xlag"), "utf8"), /^#!\/usr\/lib\/xlag\/node\n/);
  });

  describe("on a machine that has xlag from npm", () => {
    const script = (name, action) =>
      spawnSync(join(scratch, "control", name), [action], {
        env: { ...process.env, DPKG_ROOT: join(scratch, "machine") },
        encoding: "utf8",
      });
    before(() => run("dpkg-deb", "--control", deb, join(scratch, "control")));

    it("refuses to be installed, and says what to do", () => {
      assert.equal(script("preinst", "install").status, 0);
      mkdirSync(join(scratch, "machine/usr/local/lib/node_modules/xlag"), { recursive: true });
      const { status, stderr } = script("preinst", "install");
      assert.equal(status, 1);
      assert.match(stderr, /npm uninstall -g xlag/);
    });

    it("disables only its own unit when it is purged", () => {
      const wanted = join(scratch, "machine/etc/systemd/system/multi-user.target.wants");
      mkdirSync(wanted, { recursive: true });
      for (const [folder, left] of [
        ["/lib", []],
        ["/etc", ["xlag.service"]],
      ]) {
        symlinkSync(`${folder}/systemd/system/xlag.service`, join(wanted, "xlag.service"));
        assert.equal(script("postrm", "purge").status, 0);
        assert.deepEqual(readdirSync(wanted), left);
      }
    });
  });

  it("gives the licences of xlag, Node and every library", () => {
    const notices = readFileSync(join(root, "usr/share/doc/xlag/copyright"), "utf8");
    const titles = [...notices.matchAll(/^={78}\n(\S+).*\n={78}\n\n\s*\S/gm)].map((match) => match[1]);
    const shipped = run(
      "find",
      join(root, "usr/lib/xlag"),
      "-regextype",
      "egrep",
      "-regex",
      ".*/node_modules/(@[^/]+/)?[^/]+/package.json",
    )
      .trimEnd()
      .split("\n")
      .map((file) => JSON.parse(readFileSync(file, "utf8")).name);
    assert.ok(shipped.includes("pino"));
    assert.deepEqual(
      ["xlag", "Node.js", ...shipped].filter((name) => !titles.includes(name)),
      [],
    );
  });

  it("has a man page with every command and option", () => {
    const page = join(root, "usr/share/man/man8/xlag.8.gz");
    const { stdout, stderr } = spawnSync("sh", ["-c", 'zcat "$0" | groff -man -ww -Tascii -P-cbou', page], {
      encoding: "utf8",
    });
    assert.equal(stderr, "");
    for (const command of commands) {
      const [section] = stdout
        .slice(stdout.indexOf("COMMANDS"))
        .split(/^ {3}xlag /m)
        .filter((text) => text.split(/\s/)[0] === command.name());
      for (const word of [command.name(), ...command.options.map(({ long }) => long)])
        assert.ok(section?.includes(word), `${command.name()} ${word}`);
    }
  });

  it("completes commands, views, options, their values and interfaces in bash", () => {
    mkdirSync(join(scratch, "a folder"));
    const script = `source "$0"; COMP_WORDS=(xlag "$@"); COMP_CWORD=$#; _xlag; printf '%s\\n' "\${COMPREPLY[@]}"`;
    const offers = (line) =>
      execFileSync(
        "bash",
        ["-c", script, join(root, "usr/share/bash-completion/completions/xlag"), ...line.split(" ")],
        { cwd: scratch, encoding: "utf8" },
      )
        .split("\n")
        .filter(Boolean);
    assert.deepEqual(offers("st"), ["stop", "status"]);
    assert.deepEqual(offers("show la"), ["lags"]);
    assert.deepEqual(offers("show lags la"), []);
    assert.deepEqual(offers("drain --s"), ["--safe"]);
    assert.deepEqual(offers("demo --protocol "), ["drcp", "mslacp"]);
    assert.deepEqual(offers("stop --run-dir a"), ["a folder"]);
    assert.deepEqual(offers("check xlag_"), [deb.slice(scratch.length + 1)]);
    assert.deepEqual(offers("capture -c "), []);
    assert.ok(offers("capture l").includes("lo"));
  });
});
