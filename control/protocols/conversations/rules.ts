/** Expands the short forms of link and gateway maps to one list for each conversation. */
import { CONVERSATIONS } from "../../base/model/limits.js";
import type { ConversationSet } from "./config.js";
import { expandRanges, type Ranges } from "./ranges.js";

export const EVERY_CONVERSATION: readonly number[] = Array.from({ length: CONVERSATIONS }, (_, id) => id);

export interface Rule {
  conversations: ConversationSet;
  list: Ranges;
  /** Start the list at its element number (conversation modulo length). */
  rotate: boolean;
}

export function conversationsIn(set: ConversationSet): readonly number[] {
  if (set === "all") return EVERY_CONVERSATION;
  if (typeof set !== "string") return expandRanges(set);
  return EVERY_CONVERSATION.filter((id) => id % 2 === (set === "odd" ? 1 : 0));
}

/** Gives the list that starts at element (`turn` modulo length), the same object for the same start. */
export function rotations(list: readonly number[]): (turn: number) => readonly number[] {
  const known: (readonly number[])[] = [list];
  return (turn) => {
    const start = list.length === 0 ? 0 : turn % list.length;
    return (known[start] ??= [...list.slice(start), ...list.slice(0, start)]);
  };
}

/** The first rule that names a conversation decides; undefined where none does. */
export function applyRules(rules: readonly Rule[]): (readonly number[] | undefined)[] {
  const lists = new Array<readonly number[] | undefined>(CONVERSATIONS).fill(undefined);
  for (const { conversations, list, rotate } of rules) {
    const rotated = rotations(expandRanges(list));
    for (const id of conversationsIn(conversations)) lists[id] ??= rotated(rotate ? id : 0);
  }
  return lists;
}
