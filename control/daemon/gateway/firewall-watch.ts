/** Finds out whether XDP routes packets past rules that the operator expects them to meet. */
import { watchRuleset } from "../../kernel/linux/firewall.js";
import { call, Chore, type Job, Jobs } from "../../kernel/linux/jobs.js";
import type { Closable } from "../../kernel/linux/native.js";

const CHAINS_NAMED = 3;
/** A ruleset with large sets may change all the time, so changes are gathered for this many milliseconds. */
const PAUSE = 200;

export class FirewallWatch {
  problem: string | null = null;
  private readonly jobs = new Jobs();
  private readonly watcher: Closable | null;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly onChange: () => void,
    onError: (error: unknown) => void,
  ) {
    const reading = new Chore(this.jobs, () => this.read(), onError);
    const read = (): void => {
      this.timer = undefined;
      void reading.request();
    };
    this.watcher = watchRuleset(() => (this.timer ??= setTimeout(read, PAUSE)));
    read();
  }

  close(): void {
    this.jobs.close();
    clearTimeout(this.timer);
    this.watcher?.close();
  }

  private *read(): Job {
    const chains = yield* call("listRoutingChains");
    const more = chains.length > CHAINS_NAMED ? ` and ${chains.length - CHAINS_NAMED} more` : "";
    this.problem =
      chains.length === 0
        ? null
        : `offload bypasses the firewall's forward and NAT chains (${chains.slice(0, CHAINS_NAMED).join(", ")}${more}); ` +
          "turn routing.offload off, or set routing.connmark";
    this.onChange();
  }
}
