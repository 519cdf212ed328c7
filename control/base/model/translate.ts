/**
 * Replaces each entry of a table by what `values` has at that index. A failover makes several such tables, from code
 * that has seldom run. This one loop runs often enough to be compiled.
 */
export function translate<T extends Uint8Array | Uint16Array>(
  table: Uint8Array | Uint16Array,
  values: T,
  into: T,
): T {
  for (let id = 0; id < table.length; id++) into[id] = values[table[id] as number] as number;
  return into;
}
