import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { sentriesOf } from "../../control/daemon/sentry.js";
import { builtFile } from "../../control/kernel/built.js";
import {
  attachHost,
  attachPartner,
  hostOn,
  mesh,
  PATIENT,
  PORTAL_MAC,
  type Service,
  waitFor,
  waitForDelivery,
  Xlag,
} from "../../control/tools/lab/index.js";
import { waitForBlock } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

const UNIT = readFileSync(new URL("../../packaging/xlag.service", import.meta.url), "utf8");

function setting(name: string): string {
  return new RegExp(`^${name}=(.*)$`, "m").exec(UNIT)?.[1] ?? assert.fail(`the unit has no ${name}`);
}

const CAPABILITIES = setting("CapabilityBoundingSet").split(" ");

describe("the daemon, confined as its systemd unit says", function () {
  const lab = useLab(this, "each");

  function launch(system: Xlag, capabilities: string[]): Service {
    const set = ["-all", ...capabilities.map((name) => `+${name.replace("CAP_", "").toLowerCase()}`)].join();
    const confine = ["setpriv", `--bounding-set=${set}`, "--inh-caps=-all", "--no-new-privs"] as const;
    const options = ["--config", system.configFile, "--run-dir", system.runDir, "--pin-dir", system.pinDir];
    return system.spawn("confined", [
      ...confine,
      process.execPath,
      builtFile("cli/main.js"),
      "run",
      ...options,
    ]);
  }

  it("starts, forwards, reloads, restarts and stops", async () => {
    const system = new Xlag(lab, "s");
    const hosts = [attachHost("h1", system), attachHost("h2", system, { plain: true })];
    const started = (): Promise<string> =>
      waitFor("the daemon", async () => (await system.show("counters")).system.start);
    system.configure({ ports: { eth0: {}, eth1: {} }, routing: { offload: true }, metrics: {} });
    system.configure({ system: { grace: 3 * PATIENT.grace } });
    const first = launch(system, CAPABILITIES);
    assert.equal(await started(), "cold");
    await system.reload({ "host-interfaces": { lan0: {} } });
    const flows = mesh([...hosts, hostOn(system, "lan0")]);
    await waitForDelivery(flows);

    assert.equal(await first.end(setting("RestartKillSignal") as NodeJS.Signals), 0);
    const second = launch(system, CAPABILITIES);
    assert.equal(await started(), "adopted");
    await waitForDelivery(flows);

    assert.equal(await second.end(setting("KillSignal") as NodeJS.Signals), 0);
    assert.doesNotMatch(system.ip("link show"), /xdp|lan0/);
    assert.doesNotMatch(second.log(), /not permitted|denied|EPERM|EACCES/i);
  });

  it("notices a cut, and leaves a sentry that takes a static member down after a crash", async () => {
    // Any other mode makes systemd kill the sentry as soon as the daemon has ended.
    assert.equal(setting("KillMode"), "process");
    const system = new Xlag(lab, "s");
    const { links } = attachPartner(lab, "xlag", "far", [system, system], { cable: { lateCarrier: true } });
    const portal = {
      protocol: "drcp",
      number: 1,
      mac: PORTAL_MAC,
      "peer-links": ["peer0"],
      "startup-wait": 0.2,
    };
    const server = { id: 1, members: ["eth0", "eth1"], lacp: { mode: "off" } };
    system.configure({ system: { grace: PATIENT.grace }, portal, lags: { server } });
    const daemon = launch(system, CAPABILITIES);
    await system.waitForMembers();
    links[0].cut();
    await waitForBlock(system, "eth0", "link-down");

    await system.reload({ system: { grace: 1 } });
    await daemon.end("SIGKILL");
    await waitFor("the sentry to act and end", () => sentriesOf(system.pinDir).length === 0);
    assert.equal(system.link("eth1").up, false);
  });

  it("needs each of the unit's capabilities, and names the one that it lacks", async () => {
    const system = new Xlag(lab, "s");
    for (const withheld of CAPABILITIES) {
      system.configure({ system: { "read-group": withheld === "CAP_CHOWN" ? "4242" : undefined } });
      const daemon = launch(
        system,
        CAPABILITIES.filter((name) => name !== withheld),
      );
      assert.equal(await daemon.exited, 1);
      assert.ok(daemon.log().includes(`lacks ${withheld};`), daemon.log());
    }
  });
});
