/** Writes DCBX's operational values to the NICs. A write can reset a NIC, so only differences are written, and once. */
import { isDeepStrictEqual } from "node:util";
import type { Notice } from "../base/model/events.js";
import { dcbChanges, type DcbState, settingsIn } from "../kernel/linux/dcbnl.js";
import { messageOf } from "../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs, tolerating } from "../kernel/linux/jobs.js";
import type { Nic } from "../kernel/linux/ethtool.js";
import { firmwareLldpRemedy, traitsOf } from "../kernel/nics/drivers.js";
import type { DcbSettings, DeviceReport } from "../protocols/lldp/dcbx/device.js";
import type { Discovery } from "../protocols/lldp/discovery.js";

interface Attempt {
  wanted: DcbSettings;
  report: DeviceReport;
}

const UNSUPPORTED: DeviceReport = { state: "unsupported", reason: "the device has no DCB", values: {} };

function shortfall(state: DcbState, wanted: DcbSettings): string | null {
  if (wanted.ets && !state.ets) return "the device has no ETS";
  if (wanted.pfc && !state.pfc) return "the device has no PFC";
  const [change] = dcbChanges(state, wanted);
  return change ? `the device took the write, but reads back different values for ${change.what}` : null;
}

/** What the driver can take of `wanted`, and why the rest is left out. One bad entry would fail the whole table. */
function writable(nic: Nic, wanted: DcbSettings): { settings: DcbSettings; omission: string | null } {
  const others = wanted.applications?.filter(({ selector }) => selector !== "dscp") ?? [];
  if (!traitsOf(nic).dscpOnly || others.length === 0) return { settings: wanted, omission: null };
  const applications = wanted.applications?.filter((entry) => !others.includes(entry));
  const names = others.map(({ selector, protocol }) => `${selector} ${protocol}`).join(", ");
  return {
    settings: { ...wanted, applications },
    omission: `${nic.driver} takes only dscp entries, so ${names} is advertised and not written; give that traffic a DSCP, and list that`,
  };
}

export class DcbApplier {
  private seen: { discovery: Discovery; revision: number } | null = null;
  private readonly attempts = new Map<string, Attempt>();
  private readonly jobs = new Jobs();
  private readonly applying: Chore;

  constructor(private readonly notify: (notice: Notice) => void) {
    this.applying = new Chore(
      this.jobs,
      () => this.apply(),
      (error) =>
        notify({
          level: "error",
          subject: "daemon",
          message: `DCBX values are not applied: ${messageOf(error)}`,
        }),
    );
  }

  /** Call after every step and reload. It costs nothing unless discovery has changed. */
  sync(discovery: Discovery): void {
    if (this.seen?.discovery === discovery && this.seen.revision === discovery.revision) return;
    this.seen = { discovery, revision: discovery.revision };
    void this.applying.request();
  }

  close(): void {
    this.jobs.close();
  }

  private *apply(): Job {
    if (this.seen === null) return;
    const { discovery } = this.seen;
    const ports = discovery.dcbWanted();
    for (const name of this.attempts.keys()) if (!ports.has(name)) this.attempts.delete(name);
    for (const [name, wanted] of ports) {
      const last = this.attempts.get(name);
      if (wanted === last?.wanted || (wanted === null && last)) continue;
      const report = yield* this.attempt(name, wanted, last);
      this.attempts.set(name, { wanted: wanted ?? {}, report });
      discovery.reportDevice(name, report);
      if (report.reason !== null && report.reason !== last?.report.reason) {
        this.notify({
          level: "warn",
          subject: name,
          message: `DCBX values are not applied: ${report.reason}`,
        });
      }
    }
  }

  /** With nothing wanted yet, it only looks, so that `show` can tell at once whether the device has DCB. */
  private *attempt(name: string, wanted: DcbSettings | null, last: Attempt | undefined): Job<DeviceReport> {
    try {
      const before = yield* tolerating(["ENOTSUP"], call("readDcb", name));
      if (before === null) return UNSUPPORTED;
      const values = settingsIn(before);
      if (wanted === null) return { state: "applied", reason: null, values };
      // A device that bent or refused these values would do so again, and its reset would bring us back here.
      if (last && isDeepStrictEqual([wanted, values], [last.wanted, last.report.values])) return last.report;

      const nic = yield* call("readNic", name);
      const { settings, omission } = writable(nic, wanted);
      const refusal = yield* this.write(name, before, settings);
      const after = yield* call("readDcb", name);
      const remedy = refusal === null ? null : firmwareLldpRemedy(nic, name);
      const reason =
        remedy === null ? (refusal ?? shortfall(after, settings) ?? omission) : `${refusal}: ${remedy}`;
      return { state: reason === null ? "applied" : "failed", reason, values: settingsIn(after) };
    } catch (error) {
      return { state: "failed", reason: messageOf(error), values: {} };
    }
  }

  /** Returns why it stopped short, or null. */
  private *write(name: string, found: DcbState, wanted: DcbSettings): Job<string | null> {
    try {
      const state = (yield* call("takeOverDcbx", name, found)) ? yield* call("readDcb", name) : found;
      for (const change of dcbChanges(state, wanted)) {
        yield* call("writeDcb", name, change);
        this.notify({ level: "info", subject: name, message: `wrote ${change.what} to the device` });
      }
      return null;
    } catch (error) {
      return messageOf(error);
    }
  }
}
