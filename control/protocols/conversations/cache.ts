/** Remembers the newest results of a pure function. Bounded, because link numbers come from the wire. */
export class Cache<Key, Value> {
  readonly #values = new Map<Key, Value>();

  constructor(private readonly limit: number) {}

  get(key: Key, compute: () => Value): Value {
    const known = this.#values.get(key);
    if (known !== undefined) return known;
    const value = compute();
    const [oldest] = this.#values.keys();
    if (oldest !== undefined && this.#values.size >= this.limit) this.#values.delete(oldest);
    this.#values.set(key, value);
    return value;
  }
}

export function lazy<Value>(compute: () => Value): () => Value {
  let value: Value | undefined;
  return () => (value ??= compute());
}
