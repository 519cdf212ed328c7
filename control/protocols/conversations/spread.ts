/**
 * The default link map. Each conversation ranks every link number and takes the best that is active, so a
 * lost link moves only its own conversations. Two ends compute this alike: changing it needs a new digest.
 *
 * Random ranks would leave one of 8 links 4% from its share on average. So link numbers 1 to 12 are ranked by
 * dealing: conversations that have ranked the same set of links so far take the remaining links in turn.
 * That balances every subset. 4096 conversations are too few to do the same for many more links.
 */
import { Cache, lazy } from "../../base/model/cache.js";
import { NO_CHOICE } from "../../base/model/forwarding.js";
import { CONVERSATIONS } from "../../base/model/limits.js";

export const BALANCED_LINKS = 12;
const SCORE_BITS = 22;
const INDEX_BITS = 8;

function scramble(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  const second = Math.imul(first ^ (first >>> 15), 0x846ca68b);
  return (second ^ (second >>> 16)) >>> 0;
}

function randomScore(link: number, conversation: number): number {
  return scramble(link * CONVERSATIONS + conversation) >>> (32 - SCORE_BITS);
}

/** The scores of links 1 to 12, link after link: random scores, handed out in the order of the deal. */
const dealtScores = lazy(() => {
  const scores = new Int32Array(BALANCED_LINKS * CONVERSATIONS);
  const turns = Uint32Array.from({ length: 1 << BALANCED_LINKS }, (_, set) => scramble(set) >>> 8);
  const drawn = new Int32Array(BALANCED_LINKS);
  for (let conversation = 0; conversation < CONVERSATIONS; conversation++) {
    for (let slot = 0; slot < BALANCED_LINKS; slot++) drawn[slot] = randomScore(slot + 1, conversation);
    drawn.sort();
    for (let rank = 0, ranked = 0; rank < BALANCED_LINKS; rank++) {
      const turn = turns[ranked] ?? 0;
      turns[ranked] = turn + 1;
      const slot = nthClearBit(ranked, turn % (BALANCED_LINKS - rank));
      scores[slot * CONVERSATIONS + conversation] = drawn[rank] ?? 0;
      ranked |= 1 << slot;
    }
  }
  return scores;
});

function nthClearBit(bits: number, nth: number): number {
  let filled = bits;
  for (let skipped = 0; skipped < nth; skipped++) filled |= filled + 1;
  return 31 - Math.clz32(~filled & (filled + 1));
}

const randomScores = new Cache<number, Int32Array>(256);

function scoresOf(link: number): Int32Array {
  if (link <= BALANCED_LINKS) return dealtScores().subarray((link - 1) * CONVERSATIONS, link * CONVERSATIONS);
  return randomScores.get(link, () => {
    const scores = new Int32Array(CONVERSATIONS);
    for (let id = 0; id < CONVERSATIONS; id++) scores[id] = randomScore(link, id);
    return scores;
  });
}

/** An active link, and its place in the caller's list. */
export interface Candidate {
  readonly number: number;
  readonly system: number | null;
  readonly index: number;
}

const best = new Int32Array(CONVERSATIONS);

/** For each conversation, the `index` of its link. `candidates` ascend by number, which settles equal scores. */
export function spread(candidates: readonly Candidate[]): Uint8Array {
  if (candidates.length < 2) return new Uint8Array(CONVERSATIONS).fill(candidates[0]?.index ?? NO_CHOICE);
  best.fill((1 << (SCORE_BITS + INDEX_BITS)) | NO_CHOICE);
  for (const { number, index } of candidates) {
    const scores = scoresOf(number);
    for (let conversation = 0; conversation < CONVERSATIONS; conversation++) {
      const held = best[conversation] ?? 0;
      const score = scores[conversation] ?? 0;
      // All ones where the link wins. A branch here would be mispredicted half the time.
      const wins = (score - (held >> INDEX_BITS)) >> 31;
      best[conversation] = held ^ ((held ^ ((score << INDEX_BITS) | index)) & wins);
    }
  }
  return new Uint8Array(best);
}
