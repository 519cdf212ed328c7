/** Break before make: a conversation is given up at once, and taken only when all systems agree. */
import { type ConversationTable, NO_CHOICE } from "../../base/model/forwarding.js";
import { translate } from "../../base/model/translate.js";
import type { Mac } from "../../base/wire/mac.js";
import { allTo, NOBODY, onlyOf, type Owners } from "./gateway-choice.js";

/** Remembers a function of a table and one more argument for as long as the table lives. */
class Memo<Key, Value> {
  private readonly known = new WeakMap<Owners, { key: Key; value: Value }>();

  get(owners: Owners, key: Key, compute: () => Value): Value {
    const known = this.known.get(owners);
    if (known?.key === key) return known.value;
    const value = compute();
    this.known.set(owners, { key, value });
    return value;
  }
}

const released = new WeakMap<Owners, Memo<number, Owners>>();
const disowned = new Memo<number, Owners>();
const tables = new Memo<string, ConversationTable<Mac>>();

/** `wanted` without the conversations that `home` would gain; `wanted` itself if there are none. */
export function withoutGains(present: Owners, wanted: Owners, home: number): Owners {
  if (present === wanted) return wanted;
  const memo = released.get(wanted) ?? new Memo();
  released.set(wanted, memo);
  return memo.get(present, home, () => {
    if (wanted === allTo(home)) return onlyOf(present, home);
    const next = wanted.slice();
    for (let id = 0; id < next.length; id++) if (next[id] === home && present[id] !== home) next[id] = NOBODY;
    return [wanted, present].find((owners) => Buffer.compare(owners, next) === 0) ?? next;
  });
}

export function withoutOwner(owners: Owners, conversation: number | null): Owners {
  if (conversation === null) return owners;
  return disowned.get(owners, conversation, () => owners.with(conversation, NOBODY));
}

/** Conversations of a system that is not among `reachable` have no gateway. */
export function gatewayTable(
  owners: Owners,
  reachable: readonly { readonly number: number; readonly mac: Mac }[],
): ConversationTable<Mac> {
  return tables.get(owners, reachable.map(({ number, mac }) => number + mac).join(), () => {
    const pickOf = new Uint8Array(256).fill(NO_CHOICE);
    reachable.forEach(({ number }, index) => (pickOf[number] = index));
    const picks = translate(owners, pickOf, new Uint8Array(owners.length));
    return { choices: reachable.map(({ mac }) => mac), picks };
  });
}
