import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Lab, run } from "../../control/tools/lab/index.js";

const SOURCE = fileURLToPath(new URL("mock-dcb-nic.c", import.meta.url));

/** A NIC with DCB, for the programs that run with `env`. */
export class MockNic {
  readonly folder: string;
  readonly env: Record<string, string>;

  /** `dcbx` says who runs DCBX at first. */
  constructor(lab: Lab, label: string, dcbx: "firmware" | "host" = "firmware") {
    const library = join(lab.folder, "mock-dcb-nic.so");
    this.folder = join(lab.folder, `${label}-nic`);
    this.env = { LD_PRELOAD: library, MOCK_DCB_NIC: this.folder };
    mkdirSync(this.folder);
    if (dcbx === "host") writeFileSync(join(this.folder, "host"), "");
    if (!existsSync(library))
      run(["cc", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-o", library, SOURCE]);
  }

  /** The words that make the command after them see this NIC. */
  get prefix(): ["env", ...string[]] {
    return ["env", ...Object.entries(this.env).map((pair) => pair.join("="))];
  }

  /** The requests that changed it since the last call. */
  takeWrites(): string[] {
    const file = join(this.folder, "writes");
    const lines = existsSync(file) ? readFileSync(file, "utf8").trimEnd().split("\n") : [];
    rmSync(file, { force: true });
    return lines;
  }
}
