/** Tables from names to the numbers that stand for them on the wire. A code with no name stays a number. */

export function nameOfCode<Name extends string>(
  codes: Readonly<Record<Name, number>>,
  code: number,
): Name | number {
  return (Object.keys(codes) as Name[]).find((name) => codes[name] === code) ?? code;
}

export function codeOfName<Name extends string>(
  codes: Readonly<Record<Name, number>>,
  name: Name | number,
): number {
  return typeof name === "number" ? name : codes[name];
}
