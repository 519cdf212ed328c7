/** Looks into a schema, so that tidying, suggestions and the JSON Schema follow it without a list of their own. */
import * as z from "zod";
import type { Path } from "../base/config/problem.js";

export type Schema = z.core.$ZodType;

/** The schema that this one adds a default, a transform or the like to. */
function wrapped(schema: Schema): Schema | undefined {
  if (schema instanceof z.ZodPipe) return schema.in instanceof z.ZodTransform ? schema.out : schema.in;
  return (schema._zod.def as { innerType?: Schema }).innerType;
}

/** The schema and all that it wraps, outermost first. */
export function layers(schema: Schema): Schema[] {
  const inner = wrapped(schema);
  return inner ? [schema, ...layers(inner)] : [schema];
}

/** The object, record, array, enum or scalar at the heart of a schema. */
export function core(schema: Schema): Schema {
  const inner = wrapped(schema);
  return inner ? core(inner) : schema;
}

export function isNullable(schema: Schema): boolean {
  return layers(schema).some((layer) => layer instanceof z.ZodNullable);
}

/** The fixed keys of a section; none for anything else. */
export function keysOf(schema: Schema): Map<string, Schema> {
  const section = holderOf(schema);
  return new Map(section instanceof z.ZodObject ? Object.entries<Schema>(section.shape) : []);
}

/** Like `core`, but of a choice between words and a list it takes the list. */
export function holderOf(schema: Schema): Schema {
  const heart = core(schema);
  if (!(heart instanceof z.ZodUnion)) return heart;
  const holds = (option: Schema): boolean => ["array", "object", "record"].includes(option._zod.def.type);
  return heart.options.map(core).find(holds) ?? heart;
}

/** The words that a schema takes, alone or as part of a union. */
export function choicesOf(schema: Schema): unknown[] {
  const heart = core(schema);
  if (heart instanceof z.ZodEnum) return heart.options;
  if (heart instanceof z.ZodLiteral) return [...heart.values];
  return heart instanceof z.ZodUnion ? heart.options.flatMap(choicesOf) : [];
}

export function childOf(schema: Schema, key: string | number): Schema | undefined {
  const holder = holderOf(schema);
  if (holder instanceof z.ZodArray) return holder.element;
  if (holder instanceof z.ZodRecord) return holder.valueType;
  return keysOf(holder).get(String(key));
}

export function schemaAt(root: Schema, path: Path): Schema | undefined {
  return path.reduce<Schema | undefined>((schema, key) => schema && childOf(schema, key), root);
}

export function descriptionOf(schema: Schema): string | undefined {
  return layers(schema)
    .map((layer) => z.globalRegistry.get(layer)?.description)
    .find((description) => description !== undefined);
}

/** Every key under a schema. `*` stands for a name of the user's choice, and 0 for a list's items. */
export function allKeys(schema: Schema, path: Path = []): { path: Path; schema: Schema }[] {
  const holder = holderOf(schema);
  if (holder instanceof z.ZodArray) return allKeys(holder.element, [...path, 0]);
  if (holder instanceof z.ZodRecord) return allKeys(holder.valueType, [...path, "*"]);
  return [...keysOf(holder)].flatMap(([key, inner]) => [
    { path: [...path, key], schema: inner },
    ...allKeys(inner, [...path, key]),
  ]);
}
