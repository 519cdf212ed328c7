import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { runGuest } from "./harness/guest.js";
import { findKernel } from "./harness/kernel.js";
import { KERNELS, SELECTION } from "./harness/selection.js";

describe("a guest that goes wrong", function () {
  this.timeout(600_000);

  const cases = [
    {
      what: "fails",
      script: "echo last words; exit 3",
      seconds: 300,
      failure: /status 3/,
      log: /last words/,
    },
    {
      what: "panics",
      script: "echo c >/proc/sysrq-trigger",
      seconds: 300,
      failure: /panicked/,
      log: /sysrq/,
    },
    { what: "hangs", script: "sleep 1000", seconds: 5, failure: /hung/, log: /qemu/ },
  ];
  for (const { what, script, seconds, failure, log } of SELECTION === "all" ? cases : []) {
    it(`is reported, with its console log, when it ${what}`, async () => {
      const job = { name: `harness-${what}`, command: ["sh", "-c", script], seconds };
      const outcome = await runGuest(findKernel(KERNELS[0] ?? "6.1"), job);
      assert.match(outcome.failure ?? "", failure);
      assert.match(readFileSync(outcome.consoleLog, "utf8"), log);
    });
  }
});
