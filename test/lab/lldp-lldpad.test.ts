/** DCBX with lldpad. It negotiates only on a NIC with DCB, so it gets a mock, from which we read what it runs. */
import assert from "node:assert/strict";
import { Cable, eventually, Namespace, waitFor, Xlag } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { MockNic } from "../support/mock-dcb-nic.js";
import { port, startAgent } from "./support/lldp.js";

const eight = <T>(values: T[], rest: T): T[] => [...values, ...Array(8 - values.length).fill(rest)];

/** ETS tables that differ in each of their three parts. */
const tables = (classes: number[], bandwidth: number[]) => ({
  "priority-classes": eight(classes, 0),
  bandwidth: eight(bandwidth, 0),
  algorithms: eight(
    bandwidth.map(() => "ets"),
    "strict",
  ),
});
const OURS = { pfc: [3], ets: tables([0, 0, 0, 1], [25, 75]), recommend: tables([0, 1, 2], [10, 20, 70]) };
const THEIRS = { pfc: [4, 5], ets: tables([], [100]), recommend: tables([0, 1, 2, 3], [40, 30, 20, 10]) };
const ROCE = { selector: "udp", protocol: 4791, priority: 3 };
const FCOE = { selector: "ethertype", protocol: 0x8906, priority: 5 };

function lldptoolTables(ets): string {
  const numbered = (values: unknown[]): string => values.map((value, at) => `${at}:${value}`).join();
  return `up2tc=${numbered(ets["priority-classes"])} tsa=${numbered(ets.algorithms)} tcbw=${ets.bandwidth.join()}`;
}

for (const lower of ["xlag", "lldpad"]) {
  describe(`DCBX with lldpad, where ${lower} has the lower MAC address`, function () {
    const lab = useLab(this);
    let xlag: Xlag;
    let machine: Namespace;
    let nic: MockNic;
    let lldpad: ReturnType<typeof startAgent>;

    const lldptool = (words: string): string => lldpad.beside(`lldptool -i eth0 ${words}`);

    async function setWilling(ours: boolean, theirs: boolean): Promise<void> {
      await xlag.reload({ dcbx: { eth0: { pfc: { willing: ours }, ets: { willing: ours } } } });
      for (const tlv of ["PFC", "ETS-CFG"]) lldptool(`-T -V ${tlv} willing=${theirs ? "yes" : "no"}`);
    }

    /** What lldpad has written to its NIC, as iproute2 reads it. */
    const theirNic = (feature: string) =>
      JSON.parse(machine.run(...nic.prefix, "dcb", "-j", feature, "show", "dev", "eth0"));

    async function operational() {
      const { pfc, ets } = (await port(xlag)).dcbx;
      const [theirPfc, theirEts] = ["pfc", "ets"].map(theirNic);
      return {
        xlag: [
          pfc.priorities,
          {
            "priority-classes": ets["priority-classes"],
            bandwidth: ets.bandwidth,
            algorithms: ets.algorithms,
          },
        ],
        lldpad: [
          theirPfc.prio_pfc.flatMap((on, priority) => (on ? [priority] : [])),
          { "priority-classes": theirEts.prio_tc, bandwidth: theirEts.tc_bw, algorithms: theirEts.tc_tsa },
        ],
      };
    }

    /** Waits for the PFC priorities and ETS tables of each end, and until we have heard that lldpad runs them. */
    function negotiated(expected): Promise<void> {
      return eventually("the two to negotiate", async () => {
        assert.deepEqual(await operational(), expected);
        const { pfc, ets } = (await port(xlag)).dcbx;
        assert.deepEqual([pfc.peer?.priorities, ets.peer.operational], expected.lldpad);
        assert.equal(pfc.mismatch, expected.xlag[0] !== expected.lldpad[0]);
      });
    }

    async function startLldpad(): Promise<void> {
      lldpad = startAgent(machine, ...nic.prefix, "lldpad", "-p", "-f", "/run/lldpad.conf");
      await waitFor("lldpad", () => lldptool("-L adminStatus=rxtx"));
      await waitFor("lldpad to take the NIC", () =>
        lldptool(`-T -V PFC enableTx=yes enabled=${THEIRS.pfc.join()}`),
      );
      lldptool(`-T -V ETS-CFG enableTx=yes ${lldptoolTables(THEIRS.ets)}`);
      lldptool(`-T -V ETS-REC enableTx=yes ${lldptoolTables(THEIRS.recommend)}`);
      lldptool(`-T -V APP enableTx=yes app=${FCOE.priority},1,${FCOE.protocol}`);
    }

    before(async () => {
      [xlag, machine] = [new Xlag(lab, "leaf"), new Namespace(lab, "server")];
      // A cable's near end gets the lower address.
      if (lower === "xlag") new Cable(xlag, machine);
      else new Cable(machine, xlag);
      nic = new MockNic(lab, "server", "host");
      xlag.configure({
        lldp: { interfaces: ["eth0"], interval: 1, hold: 10 },
        dcbx: {
          eth0: {
            pfc: { priorities: OURS.pfc, capability: 4 },
            ets: { ...OURS.ets, recommend: OURS.recommend },
            applications: [ROCE],
          },
        },
      });
      await startLldpad();
      await xlag.start();
    });

    it("lets the lower address adopt PFC, and each follow the other's ETS, when both are willing", async () => {
      await setWilling(true, true);
      const pfc = lower === "xlag" ? THEIRS.pfc : OURS.pfc;
      await negotiated({ xlag: [pfc, THEIRS.recommend], lldpad: [pfc, OURS.recommend] });
    });

    it("leaves each its own values, and shows the mismatch, when neither is willing", async () => {
      await setWilling(false, false);
      await negotiated({ xlag: [OURS.pfc, OURS.ets], lldpad: [THEIRS.pfc, THEIRS.ets] });
    });

    it("adopts the PFC and ETS of an unwilling lldpad", async () => {
      await setWilling(true, false);
      await negotiated({ xlag: [THEIRS.pfc, THEIRS.recommend], lldpad: [THEIRS.pfc, THEIRS.ets] });
    });

    it("has a willing lldpad adopt ours", async () => {
      await setWilling(false, true);
      await negotiated({ xlag: [OURS.pfc, OURS.ets], lldpad: [OURS.pfc, OURS.recommend] });
    });

    if (lower === "lldpad") return;

    it("sends TLVs that lldptool lists with our values", () => {
      const listing = lldptool("-t -n").replace(/\s+/g, " ");
      for (const pattern of [
        /ETS Configuration TLV Willing: no CBS: not supported MAX_TCS: 8 PRIO_MAP: 0:0 1:0 2:0 3:1 4:0/,
        /TC Bandwidth: 25% 75% (0% ){6}TSA_MAP: 0:ets 1:ets 2:strict/,
        /ETS Recommendation TLV PRIO_MAP: 0:0 1:1 2:2 (\d:0 ){5}TC Bandwidth: 10% 20% 70% 0%/,
        /PFC TLV Willing: no MACsec Bypass Capable: no PFC capable traffic classes: 4 PFC enabled: 3 /,
        /Prio 3 Sel 3 P-ID UDP or DCCP Port: 4791/,
      ])
        assert.match(listing, pattern);
    });

    it("passes applications both ways, and withdraws one", async () => {
      const theirUdp = () => theirNic("app").dgram_port_prio ?? [];
      const applications = async () => (await port(xlag)).dcbx.applications;
      await eventually("the tables", async () => {
        assert.deepEqual(theirUdp(), [[ROCE.protocol, ROCE.priority]]);
        const { entries, peer } = await applications();
        assert.deepEqual(
          [entries, peer.filter(({ selector }) => selector === "ethertype")],
          [[ROCE], [FCOE]],
        );
      });
      await xlag.reload({ dcbx: { eth0: { applications: [] } } });
      await eventually("lldpad to drop ours", async () => {
        assert.deepEqual([theirUdp(), (await applications()).peer], [[], [FCOE]]);
      });
    });

    it("returns to its own values when lldpad leaves, and adopts again when it is back", async () => {
      const adopted = { xlag: [THEIRS.pfc, THEIRS.recommend], lldpad: [THEIRS.pfc, THEIRS.ets] };
      await setWilling(true, false);
      await negotiated(adopted);
      lldptool("-L adminStatus=disabled");
      await eventually("the neighbour to go", async () => {
        assert.deepEqual((await port(xlag)).neighbors, []);
        assert.deepEqual((await operational()).xlag, [OURS.pfc, OURS.ets]);
      });
      await lldpad.service.end("SIGKILL");
      await waitFor("lldpad's socket to close", () => !machine.run("ss", "-xa").includes("lldpad"));
      await startLldpad();
      await setWilling(true, false);
      await negotiated(adopted);
    });

    it("sends lldpad back to its own values when it stops", async () => {
      await setWilling(false, true);
      await negotiated({ xlag: [OURS.pfc, OURS.ets], lldpad: [OURS.pfc, OURS.recommend] });
      await xlag.stop();
      await eventually("lldpad's own values", () => {
        assert.deepEqual(theirNic("pfc").prio_pfc, eight([false, false, false, false, true, true], false));
        assert.deepEqual(theirNic("ets").tc_bw, THEIRS.ets.bandwidth);
      });
    });
  });
}
