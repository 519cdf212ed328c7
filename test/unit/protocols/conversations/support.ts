import assert from "node:assert/strict";
import { configFrom } from "../../../../control/config/load.js";
import { planFor } from "../../../../control/protocols/conversations/plan.js";
import type { ActiveLink, ConversationPlan } from "../../../../control/protocols/conversations/types.js";

export function plan(keys: object = {}): ConversationPlan {
  const lag = configFrom({ lags: { lag: { members: ["eth0"], ...keys } } }).lags.lag;
  assert.ok(lag);
  return planFor(lag);
}

export function links(...numbers: number[]): ActiveLink[] {
  return numbers.map((number) => ({ number, system: null }));
}

/** The link number of each conversation; undefined where it is dropped. */
export function numbersOf(compiled: ConversationPlan, active: ActiveLink[]): (number | undefined)[] {
  return Array.from(compiled.assignLinks(active), (pick) => active[pick]?.number);
}
