import { isDeepStrictEqual } from "node:util";

/** The old object if the new one equals it, so that whoever gets it can skip it by identity. */
export function keep<T>(old: T | null | undefined, next: T): T {
  return old !== null && old !== undefined && isDeepStrictEqual(old, next) ? old : next;
}

/** The same for a list whose items have kept their identity. */
export function keepList<T>(old: readonly T[], next: readonly T[]): readonly T[] {
  return old.length === next.length && old.every((item, index) => item === next[index]) ? old : next;
}
