/** `xlag selftest`: tries, on cabled pairs of idle NICs, all that the data plane relies on. */
import { closeSync } from "node:fs";
import { checkPrivileges, explainRefusal } from "../../daemon/privileges.js";
import { builtFile } from "../../kernel/built.js";
import { loadObject } from "../../kernel/linux/bpf-program.js";
import { messageOf } from "../../kernel/linux/errors.js";
import type { Link } from "../../kernel/linux/links.js";
import { type Lab, withLab } from "../lab/lab.js";
import {
  checkAttach,
  checkCarrier,
  checkLink,
  checkLldp,
  checkQueues,
  checkReceive,
  checkTags,
  checkTransmit,
} from "./checks.js";
import { End } from "./end.js";
import { requireIdle } from "./idle.js";
import { checkLargestFrame } from "./largest-frame.js";
import {
  type CheckName,
  CHECKS,
  fail,
  type Finding,
  type InterfaceReport,
  type Report,
  skipped,
  worstOf,
} from "./report.js";
import { Wire } from "./wire.js";

const STANDARD_MTU = 1500;

function loadProgram(lab: Lab): number {
  try {
    const path = builtFile("xlag-selftest.bpf.o");
    const fd = loadObject({ path, shared: {}, maps: [], programs: ["xlag_selftest"] }).xlag_selftest;
    lab.onClose(() => closeSync(fd));
    return fd;
  } catch (error) {
    throw explainRefusal(error);
  }
}

class PairTest {
  private readonly findings: Map<End, Partial<Record<CheckName, Finding>>>;
  private readonly wire: Wire;
  private readonly programs: [number, number];
  private current: CheckName = "link";

  constructor(
    lab: Lab,
    [a, b]: readonly [Link, Link],
    private readonly onCheck: (check: CheckName) => void,
  ) {
    this.programs = [loadProgram(lab), loadProgram(lab)];
    this.wire = new Wire([new End(lab, a), new End(lab, b)]);
    // It comes before any other step: a veth cannot get its offloads back while the far end runs XDP.
    for (const end of this.wire.ends) lab.onClose(() => end.detach());
    this.findings = new Map(this.wire.ends.map((end) => [end, {}]));
  }

  async run(): Promise<[string, InterfaceReport][]> {
    try {
      await this.runChecks();
    } catch (error) {
      const finding = fail(messageOf(error), "look for the driver's reason in the kernel's log");
      for (const found of this.findings.values()) found[this.current] ??= finding;
    }
    return [...this.findings].map(([end, found]) => {
      const checks = Object.fromEntries(
        CHECKS.map((name) => [name, found[name] ?? skipped("the link does not work")]),
      );
      const far = this.wire.farFrom(end).name;
      return [
        end.name,
        { driver: end.nic.driver, "cabled-to": far, checks: checks as InterfaceReport["checks"] },
      ];
    });
  }

  private async runChecks(): Promise<void> {
    const { wire, programs } = this;
    const refusal = wire.setMtu(STANDARD_MTU);
    if (refusal !== null) throw new Error(`cannot set an MTU of ${STANDARD_MTU}: ${refusal}`);
    await this.each("link", async (_, end) => {
      const working = end === wire.ends[0] ? await wire.hasCarrier() : end.link.carrier;
      return working
        ? checkLink(wire, end)
        : fail("there is no carrier", "plug in the cable, and check its modules");
    });
    if (this.passed("link").size < wire.ends.length) return;
    await this.each("attach", (_, end) => checkAttach(wire, end, programs));
    await this.each("xdp-receive", checkReceive);
    await this.each("xdp-transmit", checkTransmit);
    const inXdp = this.passed("xdp-transmit");
    await this.each("tags", (_, end) => checkTags(wire, end, inXdp.has(end)));
    await this.each("queues", checkQueues);
    await this.each("lldp", checkLldp);
    await this.each("carrier", checkCarrier);
    let largest: Map<End, Finding> | undefined;
    await this.each("largest-frame", async (_, end) => {
      largest ??= await checkLargestFrame(wire, programs[0], inXdp);
      return largest.get(end) ?? skipped("the link does not work");
    });
  }

  private async each(name: CheckName, check: (wire: Wire, end: End) => Promise<Finding>): Promise<void> {
    this.onCheck((this.current = name));
    for (const [end, found] of this.findings) found[name] = await check(this.wire, end);
  }

  private passed(name: CheckName): Set<End> {
    return new Set(this.wire.ends.filter((end) => this.findings.get(end)?.[name]?.verdict === "pass"));
  }
}

/** Changes nothing unless every interface is idle. Each pair is put back when it is done, or when a signal ends the process. */
export async function selftest(
  pairs: readonly (readonly [string, string])[],
  onCheck: (pair: string, check: CheckName) => void,
): Promise<Report> {
  checkPrivileges();
  requireIdle(pairs.flat());
  const reports: [string, InterfaceReport][] = [];
  for (const pair of pairs) {
    // An earlier pair may have taken minutes.
    const links = requireIdle(pair) as [Link, Link];
    const progress = (check: CheckName): void => onCheck(pair.join(":"), check);
    reports.push(...(await withLab((lab) => new PairTest(lab, links, progress).run())));
  }
  const interfaces = Object.fromEntries(reports);
  return { verdict: worstOf(interfaces), interfaces };
}
