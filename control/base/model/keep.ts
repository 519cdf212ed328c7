import { isDeepStrictEqual } from "node:util";

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Deep equality. Node's own, on these small objects, took a sixth of the time of a failover. */
export function same(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => same(item, b[at]));
  if (a instanceof Uint8Array && b instanceof Uint8Array) return Buffer.compare(a, b) === 0;
  if (a instanceof Map && b instanceof Map)
    return a.size === b.size && [...a.keys()].every((key) => b.has(key) && same(a.get(key), b.get(key)));
  if (!isPlain(a) || !isPlain(b)) return isDeepStrictEqual(a, b);
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => key in b && same(a[key], b[key]));
}

/** The old object if the new one equals it, so that whoever gets it can skip it by identity. */
export function keep<T>(old: T | null | undefined, next: T): T {
  return old !== null && old !== undefined && same(old, next) ? old : next;
}

/** The same for a list whose items have kept their identity. */
export function keepList<T>(old: readonly T[], next: readonly T[]): readonly T[] {
  return old.length === next.length && old.every((item, index) => item === next[index]) ? old : next;
}
