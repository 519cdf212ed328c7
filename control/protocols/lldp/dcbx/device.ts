/** What DCBX asks of a NIC, and what the daemon says became of it. */
import type { Application, EtsConfiguration, PfcConfiguration } from "./parameters.js";

/** A feature that is absent is left as the device has it. */
export interface DcbSettings {
  pfc?: Pick<PfcConfiguration, "priorities" | "macsec-bypass">;
  ets?: Pick<EtsConfiguration, "priority-classes" | "bandwidth" | "algorithms">;
  applications?: Application[];
}

export interface DeviceReport {
  state: "applied" | "unsupported" | "failed";
  reason: string | null;
  /** As read back from the device. */
  values: DcbSettings;
}
