/** Finds the word that was probably meant. */

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

const bare = (word: string): string => word.toLowerCase().replace(/[\s_-]/g, "");
const letters = (word: string): string => [...word].sort().join("");

function distance(typed: string, known: string): number {
  if (typed === known) return 0;
  if (Math.abs(typed.length - known.length) > 3) return Infinity;
  // Swapped letters are one slip, not two.
  return letters(typed) === letters(known) ? 1 : editDistance(typed, known);
}

export function closest(word: string, known: Iterable<string>): string | undefined {
  const typed = bare(word);
  const tolerated = Math.max(1, Math.floor(typed.length / 3));
  let best: { word: string; distance: number } | undefined;
  for (const candidate of known) {
    const apart = distance(typed, bare(candidate));
    if (apart <= tolerated && apart < (best?.distance ?? Infinity))
      best = { word: candidate, distance: apart };
  }
  return best?.word;
}
