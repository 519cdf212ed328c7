/** Remembers the newest results of a pure function. Bounded, because keys may come from the wire. */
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

/** Remembers the result of a pure function for as long as its argument lives. The argument must never change. */
export function byIdentity<Key extends object, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const values = new WeakMap<Key, Value>();
  return (key) => {
    let value = values.get(key);
    if (value === undefined) values.set(key, (value = compute(key)));
    return value;
  };
}
