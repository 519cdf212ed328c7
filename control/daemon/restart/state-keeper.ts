/**
 * Decides when the restart state is written. Nothing may be sent while a state that contradicts it could
 * still be restored: a gateway that was given up would come back. So a small state is written before
 * sending. A large one, which would hold up a failover, is only disowned then and written a moment later;
 * a crash in between makes the next start cold.
 */
import { messageOf } from "../../kernel/linux/errors.js";
import type { Journal } from "../journal.js";
import type { Generation } from "./generation.js";
import type { RestartState, StateFile } from "./state-file.js";

/** Characters of JSON that take a few tenths of a millisecond to make and write. */
const SMALL_STATE = 16_384;
const LARGE_STATE_DELAY = 20;
const RETRY_DELAY = 1000;

export class StateKeeper {
  private lastLength = 0;
  private failing = false;
  private timer: NodeJS.Timeout | null = null;

  constructor(
    private readonly file: Pick<StateFile, "write">,
    private readonly generation: Pick<Generation, "value" | "advance">,
    private readonly capture: () => Omit<RestartState, "generation">,
    private readonly journal: Journal,
  ) {}

  /** When it returns, no older state can be restored. */
  changed(): void {
    if (this.timer !== null) return;
    if (this.lastLength <= SMALL_STATE) this.write();
    else this.postpone(LARGE_STATE_DELAY);
  }

  /** Writes now what was postponed. */
  flush(): void {
    if (this.timer !== null) this.write();
  }

  close(): void {
    if (this.timer !== null) clearTimeout(this.timer);
    this.timer = null;
  }

  private postpone(delay: number): void {
    this.generation.advance();
    this.timer = setTimeout(() => this.write(), delay);
  }

  private write(): void {
    this.close();
    const state = { ...this.capture(), generation: this.generation.value + 1 };
    try {
      this.lastLength = this.file.write(state);
    } catch (error) {
      return this.fail(error);
    }
    this.generation.advance();
    this.journal.counters["state-writes"]++;
    if (this.failing) this.journal.info("daemon", "the restart state is being stored again");
    this.failing = false;
  }

  private fail(error: unknown): void {
    this.journal.counters["state-write-errors"]++;
    if (!this.failing)
      this.journal.error("daemon", `cannot store the state, so a restart would be cold: ${messageOf(error)}`);
    this.failing = true;
    // The write may have got far enough to leave a file with the next number.
    this.generation.advance();
    this.postpone(RETRY_DELAY);
  }
}

/** The file is written before the pinned number follows, so it may be one ahead. */
export function isCurrent(state: RestartState, pinned: number): boolean {
  return state.generation === pinned || state.generation === pinned + 1;
}
