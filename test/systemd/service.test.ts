/** The life of the Debian package under a real systemd. Each test goes on from where the last one left the guest. */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { waitFor } from "../../control/tools/lab/wait.js";
import { findKernel } from "../kernel/harness/kernel.js";
import { KERNELS } from "../kernel/harness/selection.js";
import { buildDeb } from "../support/deb.js";
import { Debian } from "./support/debian.js";

const PATIENCE = 900;
const CONFIG = "/etc/xlag/xlag.yaml";
const DROP_IN = "/etc/systemd/system/xlag.service.d/more.conf";
const BOND = "ip netns exec server cat /proc/net/bonding/bond0";

/** The NICs are cabled in pairs. A multi-chassis LAG brings in the lease and the sentry, even with no second system. */
const SETTINGS = `
system: { read-group: users }
portal: { protocol: drcp, number: 1, mac: "02:00:00:00:00:aa", peer-links: [eth6], startup-wait: 1 }
interfaces: { eth0: { up: true }, eth2: { up: true }, eth4: { up: true }, eth6: { up: true, mtu: 1600 } }
lags:
  server: { id: 1, members: [eth0, eth2] }
ports:
  eth4: { native-vlan: 2 }
routing: { offload: true }
metrics: on
host-interfaces:
  lan1: { vlan: 1, addresses: [10.0.1.2/24], anycast-mac: "02:00:5e:00:01:01", anycast-addresses: [10.0.1.1/24] }
  lan2: { vlan: 2, addresses: [10.0.2.1/24] }
`;

const NEIGHBOURS = `
ip netns add server
ip netns add client
ip link set eth1 netns server
ip link set eth3 netns server
ip link set eth5 netns client
ip -netns server -batch - <<END
link add bond0 type bond mode 802.3ad miimon 100
link set eth1 master bond0
link set eth3 master bond0
link set bond0 up
address add 10.0.1.10/24 dev bond0
route add default via 10.0.1.1
END
ip -netns client -batch - <<END
link set eth5 up
address add 10.0.2.10/24 dev eth5
route add default via 10.0.2.1
END
`;

/** The same package as a later version, whose BPF programs count as another build. */
function successorOf(deb: string, scratch: string): string {
  const [tree, file] = [join(scratch, "next"), join(scratch, "next.deb")];
  execFileSync("dpkg-deb", ["--raw-extract", deb, tree]);
  const control = join(tree, "DEBIAN/control");
  writeFileSync(control, readFileSync(control, "utf8").replace(/^Version: .*/m, "$&+next"));
  appendFileSync(join(tree, "usr/lib/xlag/dist/xlag.bpf.o"), "\0");
  execFileSync("dpkg-deb", ["-Zzstd", "--build", tree, file]);
  return file;
}

for (const kernel of KERNELS) {
  describe(`the Debian package under systemd, on Linux ${kernel}`, function () {
    this.timeout(2 * PATIENCE * 1000).slow(PATIENCE * 1000);
    let guest: Debian;

    const property = (name) => guest.run(`systemctl show --value --property ${name} xlag`);
    const log = () =>
      guest.run(
        "journalctl --output cat _SYSTEMD_INVOCATION_ID=$(systemctl show --value --property InvocationID xlag)",
      );
    const until = (what, script) => waitFor(what, async () => (await guest.run(script), true), PATIENCE);
    const xdpProgram = async () => /prog\/xdp id (\d+)/.exec(await guest.run("ip link show eth0"))?.[1];

    async function forwarding() {
      await until(
        "both links of the bond",
        `[ $(${BOND} | grep -c 'port state: 6[13]') = 4 ] || { sleep 0.5; false; }`,
      );
      await until("a routed ping", "ip netns exec server ping -c 1 -W 1 10.0.2.10");
    }

    /** Runs the step while the server pings the client through the router, and requires an answer to each. */
    async function losingNothing(step) {
      await guest.run(
        "ip netns exec server ping -n -i 0.02 -w 600 10.0.2.10 >/run/ping 2>&1 & echo $! >/run/ping.pid",
      );
      await until("the first answer", "grep -q icmp_seq /run/ping");
      await step();
      const answers = await guest.run("wc -l </run/ping");
      await until(
        "answers after it",
        `[ $(wc -l </run/ping) -gt $((${answers} + 50)) ] || { sleep 0.5; false; }`,
      );
      const printed = await guest.run("kill $(cat /run/ping.pid); cat /run/ping");
      const numbers = [...printed.matchAll(/bytes from .*icmp_seq=(\d+)/g)].map((match) => Number(match[1]));
      assert.deepEqual(
        numbers
          .toSorted((a, b) => a - b)
          .filter((number, at) => number !== at + 1)
          .slice(0, 1),
        [],
        "the first gap or duplicate",
      );
    }

    async function assertSucceeded(pid) {
      assert.notEqual(await property("MainPID"), pid);
      assert.equal(await property("ActiveState"), "active");
      assert.match(await log(), /adopted the running data plane/);
    }

    async function assertDetached() {
      assert.doesNotMatch(await guest.run("ip link show; tc qdisc show"), /xdp|lan1|clsact/);
      assert.equal(await guest.run("ls /sys/fs/bpf; grep -ls xlag /proc/[0-9]*/comm || true"), "");
    }

    before(async () => {
      const scratch = mkdtempSync(join(tmpdir(), "xlag-deb-"));
      guest = new Debian(findKernel(kernel), `${kernel}-systemd`);
      const deb = buildDeb(scratch);
      guest.add(deb, "xlag.deb");
      guest.add(successorOf(deb, scratch), "next.deb");
      rmSync(scratch, { recursive: true });
      await guest.boot();
    });

    afterEach(async function () {
      if (this.currentTest.state === "failed" && !this.currentTest.timedOut)
        console.log(
          (await guest.attempt("journalctl --unit xlag --lines 60 --output short-monotonic")).output,
        );
    });

    after(() => guest?.close());

    it("installs where there is no compiler, make, Node or npm, and starts nothing", async () => {
      assert.equal(
        await guest.run("for name in cc g++ clang make node npm; do command -v $name || true; done"),
        "",
      );
      await guest.run("dpkg --install /root/xlag.deb");
      assert.match(await guest.run("xlag check /usr/share/doc/xlag/examples/drcp-pair.yaml"), /is valid/);
      assert.deepEqual(
        [await property("ActiveState"), await property("UnitFileState")],
        ["inactive", "disabled"],
      );
    });

    it("starts, is ready only when its host interfaces exist, and routes for a bond", async () => {
      await guest.run(
        `echo '${SETTINGS}' >${CONFIG}; echo net.ipv4.ip_forward=1 >/etc/sysctl.d/forwarding.conf`,
      );
      // systemd prepares the run folder anew for each command of the unit, also once the daemon is ready.
      await guest.run(
        `printf '[Service]\\nExecStartPost=true\\nExecReload=true\\n' | install -D /dev/stdin ${DROP_IN}; systemctl daemon-reload`,
      );
      await guest.run(`/lib/systemd/systemd-sysctl\n${NEIGHBOURS}`);
      assert.match(await guest.run("systemctl enable --now xlag; ip address show lan2"), /10\.0\.2\.1/);
      await forwarding();
      assert.doesNotMatch(
        await log(),
        /not permitted|denied|read-only|EPERM|EACCES|EROFS|"level":(50|"error")/i,
      );
    });

    it("reloads under traffic, and keeps running if the file is wrong", async () => {
      const pid = await property("MainPID");
      await losingNothing(async () => {
        await guest.run(`echo '  lan3: { vlan: 3 }' >>${CONFIG}; systemctl reload xlag; ip link show lan3`);
        await guest.run(`echo 'nonsense: 1' >>${CONFIG}; if systemctl reload xlag; then false; fi`);
        await guest.run(`sed -i /nonsense/d ${CONFIG}`);
      });
      assert.deepEqual([await property("MainPID"), await property("ActiveState")], [pid, "active"]);
    });

    it("lets the read group look and not touch, even after a reload that was refused", async () => {
      const asMember = "setpriv --reuid nobody --regid users --clear-groups";
      assert.match(await guest.run(`${asMember} xlag show lags`), /^server: up/);
      assert.match((await guest.attempt(`${asMember} xlag drain`)).output, /only root may/);
      assert.match(
        (await guest.attempt(`${asMember.replace("users", "nogroup")} xlag status`)).output,
        /only root may/,
      );
      assert.notEqual((await guest.attempt(`${asMember} cat /run/xlag/state.json`)).status, 0);
    });

    it("restarts under traffic", async () => {
      const pid = await property("MainPID");
      await losingNothing(() => guest.run("systemctl restart xlag"));
      await assertSucceeded(pid);
    });

    it("is restarted after a crash, under traffic", async () => {
      const pid = await property("MainPID");
      await losingNothing(() =>
        guest.run(`kill -KILL ${pid}; while [ -e /proc/${pid} ]; do sleep 0.1; done
        until systemctl --quiet is-active xlag; do sleep 0.5; done`),
      );
      await assertSucceeded(pid);
    });

    it("is upgraded under traffic, programs and all", async () => {
      const [pid, program] = [await property("MainPID"), await xdpProgram()];
      await losingNothing(() => guest.run("dpkg --install /root/next.deb"));
      await assertSucceeded(pid);
      assert.notEqual(await xdpProgram(), program);
    });

    it("keeps the old daemon if the new one would refuse the file", async () => {
      const pid = await property("MainPID");
      const output = await guest.run(
        `echo 'nonsense: 1' >>${CONFIG}; /var/lib/dpkg/info/xlag.postinst configure 0`,
      );
      await guest.run(`sed -i /nonsense/d ${CONFIG}`);
      assert.match(output, /nonsense[^]*the old daemon keeps running/);
      assert.equal(await property("MainPID"), pid);
    });

    it("is replaced by the watchdog when it hangs, after the sentry has told the bond", async () => {
      const pid = await property("MainPID");
      await guest.run(`kill -STOP ${pid}; while ${BOND} | grep -q 'port state: 63'; do sleep 0.2; done`);
      assert.equal(await property("MainPID"), pid);
      await until("a new daemon", `sleep 0.5; [ ! -e /proc/${pid} ] && systemctl --quiet is-active xlag`);
      assert.match(await guest.run("journalctl --unit xlag"), /Watchdog timeout/);
      await forwarding();
    });

    it("comes back after a reboot", async () => {
      await guest.reboot();
      assert.equal(await property("ActiveState"), "active");
      await guest.run(NEIGHBOURS);
      await forwarding();
    });

    it("detaches when it is stopped, and starts again", async () => {
      await guest.run("systemctl stop xlag");
      assert.equal(await property("Result"), "success");
      await assertDetached();
      await guest.run("systemctl start xlag");
      await forwarding();
    });

    it("leaves nothing but the configuration when it is removed", async () => {
      await guest.run(`dpkg --purge xlag; rm -r ${dirname(DROP_IN)}`);
      await assertDetached();
      assert.equal(await guest.run("find /etc /usr -iname '*xlag*'"), `/etc/xlag\n${CONFIG}`);
    });
  });
}
