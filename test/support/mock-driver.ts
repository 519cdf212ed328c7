import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Lab, run } from "../../control/tools/lab/index.js";

const SOURCE = fileURLToPath(new URL("mock-driver.c", import.meta.url));

/** Other drivers' names and private flags on veths, for the programs that run with `env`. */
export class MockDrivers {
  readonly env: { LD_PRELOAD: string; MOCK_DRIVERS: string };

  constructor(lab: Lab) {
    const folder = join(lab.folder, "drivers");
    mkdirSync(folder);
    this.env = { LD_PRELOAD: join(folder, "mock-driver.so"), MOCK_DRIVERS: folder };
    run(["cc", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-o", this.env.LD_PRELOAD, SOURCE]);
  }

  set(name: string, driver: string, flags: Record<string, boolean> = {}): void {
    const words = Object.entries(flags).map(([flag, on]) => `${flag}=${Number(on)}`);
    const file = join(this.env.MOCK_DRIVERS, name);
    // The daemon may read it at any moment, and must not find it empty.
    writeFileSync(`${file}.new`, [driver, ...words].join(" "));
    renameSync(`${file}.new`, file);
  }
}
