/** Mocha's usual report, and one JSON line for each test in the file that the option `results` names. */
import { appendFileSync } from "node:fs";
import Mocha from "mocha";

export default class Reporter extends Mocha.reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    const record = (state) => (test, error) => {
      const result = {
        title: test.fullTitle(),
        state,
        duration: test.duration,
        error: error?.stack ?? error?.message,
      };
      appendFileSync(options.reporterOption.results, `${JSON.stringify(result)}\n`);
    };
    runner.on("pass", record("passed")).on("fail", record("failed")).on("pending", record("skipped"));
  }
}
