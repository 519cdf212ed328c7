/** The control plane of release 0.1.0, for the simulator. */
import type { Core } from "../../../control/tools/sim/core.js";
import { releasedFile } from "./release.js";

const { System } = await import(releasedFile("dist/system/system.js", "0.1.0"));
const { configFrom } = await import(releasedFile("dist/config/load.js", "0.1.0"));
export const OLD_CORE: Core = {
  System,
  configFrom: (file) =>
    configFrom(
      Object.fromEntries(Object.entries(file as object).filter(([key]) => key !== "loop-protection")),
    ),
};
