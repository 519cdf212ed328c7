const PROMPT_BEATS = 2;
const BEATS_BETWEEN = 10;

/** When to send something that nobody acknowledges: on a change, on the next beats, and then seldom. */
export class Repeater {
  private due = false;
  private beats = 0;

  changed(): void {
    this.due = true;
    this.beats = 0;
  }

  beat(): void {
    this.beats++;
    this.due ||= this.beats <= PROMPT_BEATS || this.beats % BEATS_BETWEEN === 0;
  }

  /** Whether to send now. */
  take(): boolean {
    const { due } = this;
    this.due = false;
    return due;
  }
}
