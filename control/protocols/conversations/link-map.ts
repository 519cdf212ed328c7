/** Admin_Conversation_Link_Map: which active link each port conversation takes. */
import { createHash } from "node:crypto";
import { Cache } from "../../base/model/cache.js";
import { NO_CHOICE } from "../../base/model/forwarding.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import type { ConversationConfig } from "./config.js";
import { applyRules, rotations, type Rule } from "./rules.js";
import { type Candidate, spread } from "./spread.js";
import type { ActiveLink, LinkPreference } from "./types.js";

const PATTERNS: Record<Extract<ConversationConfig["link-map"], string>, Rule[]> = {
  spread: [],
  "one-plus-n": [{ conversations: "all", list: ["1-4095"], rotate: false }],
  "two-plus-n": [
    { conversations: "even", list: ["1-4095"], rotate: false },
    { conversations: "odd", list: ["4095-1"], rotate: false },
  ],
};

/** No list of the standard repeats a link, so these mark our own kinds of row in a digest. */
const SPREAD_ROW = [0xffff, 0xffff, 1];
const IN_TURN_ROW = [0xffff, 0xffff, 2];
const NON_CONGRUENT_ROW = [0xfffe, 0xfffe];

export function linkPreferencesOf(map: ConversationConfig["link-map"]): LinkPreference[] {
  const rules = typeof map === "string" ? PATTERNS[map] : map.map((rule) => ({ ...rule, list: rule.links }));
  return applyRules(rules).map((links) => ({ links: links ?? null, systems: null }));
}

/** Ascending by number. Of two links with one number, the lower system's is used, whatever their order. */
function candidatesOf(links: readonly ActiveLink[]): Candidate[] {
  return links
    .slice(0, NO_CHOICE)
    .map(({ number, system }, index) => ({ number, system, index }))
    .filter(({ number }) => number > 0)
    .sort((a, b) => a.number - b.number || (a.system ?? 0) - (b.system ?? 0));
}

/** An index into the links. */
function pick(
  links: readonly number[],
  { systems }: LinkPreference,
  candidates: readonly Candidate[],
): number {
  const systemRank = ({ system }: Candidate): number => {
    const rank = systems?.indexOf(system ?? 0) ?? 0;
    return rank < 0 ? Number.MAX_SAFE_INTEGER : rank;
  };
  const [best] = candidates
    .map((link) => ({ index: link.index, system: systemRank(link), link: links.indexOf(link.number) }))
    .filter(({ link }) => link >= 0)
    .sort((a, b) => a.system - b.system || a.link - b.link);
  return best?.index ?? NO_CHOICE;
}

function encodeRow({ links, systems }: LinkPreference): Buffer {
  const prefix = systems === null ? [] : [...NON_CONGRUENT_ROW, systems.length, ...systems];
  const words = [...prefix, ...(links === "in-turn" ? IN_TURN_ROW : (links ?? SPREAD_ROW)), 0];
  const bytes = Buffer.alloc(2 * words.length);
  words.forEach((word, index) => bytes.writeUInt16BE(word, 2 * index));
  return bytes;
}

export class LinkMap {
  /** The distinct rows, which are few, so that a failover decides once for each. */
  readonly #rows: LinkPreference[] = [];
  readonly #rowOf = new Uint16Array(CONVERSATIONS);
  readonly #assignments = new Cache<string, Uint8Array>(256);
  readonly #digests = new Cache<string, string>(4);

  constructor(preferences: readonly LinkPreference[]) {
    const known = new Map<LinkPreference["links"], Map<LinkPreference["systems"], number>>();
    preferences.forEach((row, conversation) => {
      const bySystems = known.get(row.links) ?? new Map<LinkPreference["systems"], number>();
      const index = bySystems.get(row.systems) ?? this.#rows.push(row) - 1;
      known.set(row.links, bySystems.set(row.systems, index));
      this.#rowOf[conversation] = index;
    });
  }

  preference(conversation: number): LinkPreference {
    return this.#rows[this.#rowOf[conversation] ?? -1] ?? { links: [], systems: null };
  }

  assign(links: readonly ActiveLink[], others: readonly ActiveLink[] = []): Uint8Array {
    const inTurn = this.#rows.some((row) => row.links === "in-turn")
      ? candidatesOf([...links, ...others])
      : [];
    const turns = [...new Set(inTurn.map(({ number }) => number))];
    const key = [...links.map(({ number, system }) => `${number}@${system}`), ...turns].join();
    return this.#assignments.get(key, () => this.#compute(candidatesOf(links), turns));
  }

  /** `salt` goes in first; without one this is the digest of 802.1AX. */
  digest(salt = ""): string {
    return this.#digests.get(salt, () => this.#hash(salt));
  }

  #hash(salt: string): string {
    const hash = createHash("md5").update(salt);
    const rows = this.#rows.map(encodeRow);
    this.#rowOf.forEach((row, id) => hash.update(rows[row] ?? "").update(Uint8Array.of(id >> 8, id & 0xff)));
    return hash.digest("hex");
  }

  #compute(candidates: readonly Candidate[], turns: readonly number[]): Uint8Array {
    const rotated = rotations(turns);
    // For each row, the picks that its conversations take one after another; none if they are spread.
    const byRow = this.#rows.map((row): number[] => {
      if (row.links !== "in-turn") return row.links === null ? [] : [pick(row.links, row, candidates)];
      return turns.length === 0 ? [NO_CHOICE] : turns.map((_, turn) => pick(rotated(turn), row, candidates));
    });
    const isSpread = (listed: number[]): boolean => listed.length === 0;
    if (byRow.every(isSpread)) return spread(candidates);
    const picks = byRow.some(isSpread) ? spread(candidates) : new Uint8Array(CONVERSATIONS);
    for (let conversation = 0; conversation < CONVERSATIONS; conversation++) {
      const listed = byRow[this.#rowOf[conversation] ?? 0] ?? [];
      if (!isSpread(listed)) picks[conversation] = listed[conversation % listed.length] ?? NO_CHOICE;
    }
    return picks;
  }
}
