import assert from "node:assert/strict";
import { join } from "node:path";
import Mocha from "mocha";
import { readResults, recordTo, type TestResult } from "../support/results.js";
import { GUEST_OUTPUT, type GuestOutcome, runGuest } from "./harness/guest.js";
import { findKernel } from "./harness/kernel.js";
import type { Nics } from "./harness/machines.js";
import { KERNELS, NICS, SELECTION } from "./harness/selection.js";

const FILTERS: Record<string, string[]> = { all: [], quick: ["--fgrep", "(long)", "--invert"] };
const SECONDS = SELECTION === "quick" ? 1800 : 3600;

const MOCHA = [
  ...[
    "unshare",
    "--net",
    "--mount",
    "node",
    "node_modules/mocha/bin/mocha.js",
    "--no-config",
    "--no-color",
    "--exit",
    "--fail-zero",
  ],
  ...["--timeout", "300000", ...recordTo(`${GUEST_OUTPUT}/results.jsonl`)],
  ...(FILTERS[SELECTION] ?? ["--grep", SELECTION]),
];

const FILES: Record<Nics, string[]> = {
  virtio: [
    SELECTION === "quick" ? "test/bpf/frames.test.js" : "test/bpf/**/*.test.js",
    "test/kernel/guest/*.test.js",
  ],
  igb: ["test/kernel/igb/*.test.js"],
};

/** A test that ends as the guest's did. */
function replay({ title, state, error }: TestResult, consoleLog: string): Mocha.Test {
  if (state === "skipped") return new Mocha.Test(title);
  return new Mocha.Test(title, () => assert.equal(state, "passed", `${error}\nSee ${consoleLog}`));
}

for (const [kernel, nics] of KERNELS.flatMap((kernel) => NICS.map((nics) => [kernel, nics] as const))) {
  describe(`Linux ${kernel} with ${nics}:`, function () {
    this.timeout((SECONDS + 600) * 1000);
    let outcome: GuestOutcome;
    let results: TestResult[];

    before(async () => {
      console.log(`    booting; the console is logged under build/guests`);
      const [name, command] = [`${kernel}-${nics}`, [...MOCHA, ...FILES[nics]]];
      outcome = await runGuest(findKernel(kernel), { name, nics, command, seconds: SECONDS });
      results = readResults(join(outcome.output, "results.jsonl"));
      for (const result of results) this.addTest(replay(result, outcome.consoleLog));
    });

    it("boots, runs its tests and powers off", () => {
      assert.equal(outcome.failure, null, `The guest failed: ${outcome.failure}. See ${outcome.consoleLog}`);
      assert.notEqual(results.length, 0);
    });
  });
}
