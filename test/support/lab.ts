import { Lab, SLOWDOWN } from "../../control/tools/lab/index.js";

/**
 * A lab for the enclosing `describe`. It is closed after the last test, or with "each" after every test,
 * and prints its logs when a test or a hook fails. Tests get time enough for a busy machine.
 */
export function useLab(suite: Mocha.Suite, lifetime: "suite" | "each" = "suite"): Lab {
  const lab = new Lab();
  let reachedTests = false;
  suite.timeout(300_000 * SLOWDOWN).slow(20_000 * SLOWDOWN);
  afterEach(function () {
    reachedTests = true;
    if (this.currentTest?.state === "failed") console.error(lab.logs());
    if (lifetime === "each") lab.close();
  });
  after(() => {
    if (!reachedTests) console.error(lab.logs());
    lab.close();
  });
  return lab;
}
