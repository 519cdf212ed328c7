/** What every decoder returns: a value, or a short fixed reason that can be counted. Decoders never throw. */
export type Decoded<T> = { ok: true; value: T } | { ok: false; reason: string };

export function accept<T>(value: T): Decoded<T> {
  return { ok: true, value };
}

export function reject(reason: string): Decoded<never> {
  return { ok: false, reason };
}
