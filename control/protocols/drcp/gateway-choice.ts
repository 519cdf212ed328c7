/** Which system should be the gateway of each conversation. Equal inputs share one table. */
import { Cache } from "../../base/model/cache.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import { translate } from "../../base/model/translate.js";
import type { GatewayRows } from "../conversations/gateway-map.js";
import type { ConversationPlan } from "../conversations/types.js";
import { bitmapOf, EMPTY_VECTOR, FULL_VECTOR, hasBit, type Vector, vectorWhere } from "./vector.js";

/** For each conversation a portal system number, or NOBODY. Never written to once it is made. */
export type Owners = Uint8Array;

export const NOBODY = 0;

/** A system whose gateway is operational. Lists of them are in the order of their numbers. */
export interface Candidate {
  readonly number: number;
  readonly lastResort: boolean;
  readonly enabled: Vector;
}

const tables = new Cache<string, Owners>(512);

function cached(key: unknown[], compute: () => Owners): Owners {
  return tables.get(JSON.stringify(key), compute);
}

const uniform: Owners[] = [];

export function allTo(number: number): Owners {
  return (uniform[number] ??= new Uint8Array(CONVERSATIONS).fill(number));
}

/** Each conversation goes to the first of its systems that has it enabled, those of last resort after all others. */
function firstEnabled(candidates: readonly Candidate[], order: (id: number) => readonly number[]): Owners {
  const owners = new Uint8Array(CONVERSATIONS);
  for (const lastResort of [false, true]) {
    const enabled: Uint8Array[] = [];
    for (const candidate of candidates) {
      if (candidate.lastResort === lastResort) enabled[candidate.number] = bitmapOf(candidate.enabled);
    }
    for (let id = 0; id < CONVERSATIONS && enabled.length > 0; id++) {
      if (owners[id] !== NOBODY) continue;
      for (const number of order(id)) {
        const bitmap = enabled[number];
        if (bitmap === undefined || !hasBit(bitmap, id)) continue;
        owners[id] = number;
        break;
      }
    }
  }
  return owners;
}

/** The same where every candidate has every conversation enabled, as is usual. */
function firstListed(candidates: readonly Candidate[], { rows, rowOf }: GatewayRows): Owners {
  const firstOf = (list: readonly number[], lastResort: boolean): number | undefined =>
    list.find((number) =>
      candidates.some((each) => each.number === number && each.lastResort === lastResort),
    );
  const byRow = new Uint8Array(rows.map((list) => firstOf(list, false) ?? firstOf(list, true) ?? NOBODY));
  const [first = NOBODY] = byRow;
  if (byRow.every((number) => number === first)) return allTo(first);
  return translate(rowOf, byRow, new Uint8Array(CONVERSATIONS));
}

export function byGatewayMap(plan: ConversationPlan, candidates: readonly Candidate[]): Owners {
  return cached([plan.gateway.mapDigest, candidates], () =>
    candidates.every(({ enabled }) => enabled === FULL_VECTOR)
      ? firstListed(candidates, plan.gatewayRows)
      : firstEnabled(candidates, (id) => plan.gatewayPreference(id)),
  );
}

/** For systems that do not agree on what a conversation is. */
export function bySingleGateway(candidates: readonly Candidate[]): Owners {
  const willing = candidates.filter(({ enabled }) => enabled !== EMPTY_VECTOR);
  return allTo((willing.find(({ lastResort }) => !lastResort) ?? willing[0])?.number ?? NOBODY);
}

/**
 * From what each system chose for itself by its own map. The lowest number settles a conversation that several
 * chose and, with `adoptOrphans`, one that none did.
 */
export function byChosenVectors(
  candidates: readonly Candidate[],
  chosen: readonly Vector[],
  adoptOrphans: boolean,
): Owners {
  return cached([candidates, chosen, adoptOrphans], () => {
    const numbers = candidates.map(({ number }) => number);
    const claimants = candidates.map((candidate, index) => ({
      ...candidate,
      enabled: chosen[index] ?? EMPTY_VECTOR,
    }));
    const claimed = firstEnabled(claimants, () => numbers);
    if (!adoptOrphans) return claimed;
    return firstEnabled(candidates, () => numbers).map((number, id) => claimed[id] || number);
  });
}

const vectors = new WeakMap<Owners, Vector[]>();

/** The conversations of one system, and no other; `owners` itself if that is all that it has. */
export function onlyOf(owners: Owners, number: number): Owners {
  const only = translate(owners, new Uint8Array(256).with(number, number), new Uint8Array(CONVERSATIONS));
  if (Buffer.compare(only, allTo(number)) === 0) return allTo(number);
  if (Buffer.compare(only, owners) === 0) return owners;
  // The system's vector is the same as before, and a failover should not work it out again.
  vectors.set(only, new Array<Vector>(number + 1).with(number, ownedBy(owners, number)));
  return only;
}

export function ownedBy(owners: Owners, number: number): Vector {
  if (owners === allTo(number)) return FULL_VECTOR;
  const known = vectors.get(owners) ?? [];
  vectors.set(owners, known);
  return (known[number] ??= vectorWhere((id) => owners[id] === number));
}

/** The inverse of `ownedBy`. */
export function ownersOf(vector: Vector, number: number): Owners {
  return cached([number, vector], () => {
    const bitmap = bitmapOf(vector);
    return new Uint8Array(CONVERSATIONS).map((_, id) => (hasBit(bitmap, id) ? number : NOBODY));
  });
}
