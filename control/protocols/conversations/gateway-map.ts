/** Which portal system each gateway conversation prefers. */
import { createHash } from "node:crypto";
import { CONVERSATIONS } from "../../base/model/limits.js";
import type { ConversationConfig, ConversationSet } from "./config.js";
import { applyRules, conversationsIn } from "./rules.js";

/** Portal system numbers, best first, for each conversation. */
export type GatewayLists = readonly (readonly number[])[];

/** All six orders, so any two or three systems share evenly; arranged so that VLANs 10, 20, 30... do too. */
const ORDERS = [
  [1, 2, 3],
  [2, 3, 1],
  [3, 1, 2],
  [1, 3, 2],
  [2, 1, 3],
  [3, 2, 1],
];

export function spreadSystems(conversation: number): readonly number[] {
  return ORDERS[conversation % ORDERS.length] ?? [];
}

export function gatewayListsOf(map: ConversationConfig["gateway-map"]): GatewayLists {
  const rules = map === "spread" ? [] : map.map((rule) => ({ ...rule, list: rule.systems }));
  return applyRules(rules).map((list, conversation) => list ?? spreadSystems(conversation));
}

/** The same lists by rows. Few of them differ, so a failover can decide once for each. */
export interface GatewayRows {
  readonly rows: GatewayLists;
  readonly rowOf: Uint16Array;
}

export function rowsOf(lists: GatewayLists): GatewayRows {
  const rows = [...new Set(lists)];
  const places = new Map(rows.map((list, place) => [list, place]));
  return { rows, rowOf: Uint16Array.from(lists, (list) => places.get(list) ?? 0) };
}

export function gatewayDigest(lists: GatewayLists): string {
  const octets: number[] = [];
  lists.forEach((systems, id) => octets.push(...systems, id >> 8, id & 0xff));
  return createHash("md5").update(Buffer.from(octets)).digest("hex");
}

export function enabledVector(disabled: ConversationSet): Uint8Array {
  const vector = new Uint8Array(CONVERSATIONS / 8).fill(0xff);
  for (const id of conversationsIn(disabled)) vector[id >> 3] = (vector[id >> 3] ?? 0) & ~(0x80 >> (id & 7));
  return vector;
}
