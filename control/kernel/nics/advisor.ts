import type { Notice } from "../../base/model/events.js";
import { type Advice, adviceText } from "./advice.js";

/** Keeps the current advice on each interface, and logs each piece when it arises and when it ends. */
export class Advisor {
  private current = new Map<string, Advice[]>();

  constructor(private readonly notify: (notice: Notice) => void) {}

  of(name: string): Advice[] {
    return this.current.get(name) ?? [];
  }

  update(advice: Map<string, Advice[]>): void {
    for (const [subject, now] of advice) {
      const before = this.of(subject);
      for (const { code, problem } of before) {
        if (!now.some((each) => each.code === code))
          this.notify({ level: "info", subject, message: `no longer true: ${problem}` });
      }
      for (const message of now.map(adviceText)) {
        if (!before.map(adviceText).includes(message)) this.notify({ level: "warn", subject, message });
      }
    }
    this.current = advice;
  }
}
