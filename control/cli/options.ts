/** Options that several commands share. */
import { resolve } from "node:path";
import { InvalidArgumentError, Option } from "commander";

export const DEFAULT_CONFIG = "/etc/xlag/xlag.yaml";

export interface RunDirOptions {
  runDir: string;
}

/** An unset shell variable must not turn into the current folder. */
export function path(text: string): string {
  if (text === "") throw new InvalidArgumentError("Give a path.");
  return resolve(text);
}

export function runDirOption(): Option {
  return new Option("--run-dir <dir>", "the folder of the control socket and the restart state")
    .default("/run/xlag")
    .argParser(path);
}

export function vlanOption(): Option {
  return new Option("--vlan <id>", "only addresses in this VLAN").argParser((text) => {
    const vlan = Number(text);
    if (!/^\d+$/.test(text) || vlan < 1 || vlan > 4094)
      throw new InvalidArgumentError("Give a VLAN from 1 to 4094.");
    return vlan;
  });
}

export function portOption(): Option {
  return new Option("--port <name>", "only addresses on this port or LAG");
}
