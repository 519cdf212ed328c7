/** The JSON Schema for editors. It describes what may be written, loose forms included, not the normal form. */
import * as z from "zod";
import { asFlag, flag, spellings } from "../base/config/values.js";
import { configSchema } from "./schema.js";
import {
  childOf,
  choicesOf,
  core,
  descriptionOf,
  holderOf,
  isNullable,
  keysOf,
  layers,
  type Schema,
} from "./shape.js";
import { shorthandKey, takesNameList, takesOn, takesPort } from "./tidy.js";

type Json = Record<string, unknown>;

const OFF = [false, ...["false", "no", "off"].flatMap(spellings)];
const ON = [true, ...["true", "yes", "on"].flatMap(spellings)];

function wordForms(choice: unknown): unknown[] {
  const on = typeof choice === "string" ? asFlag(choice) : undefined;
  if (on !== undefined) return on ? ON : OFF;
  return typeof choice === "string" ? spellings(choice) : [choice, String(choice)];
}

/** The one form that the schema itself takes. */
function plainForm(schema: Schema): Json {
  return { ...z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), $schema: undefined };
}

function objectForm(section: Schema): Json {
  const keys = [...keysOf(section)];
  const required = keys.filter(([, schema]) => !z.safeParse(schema, undefined).success).map(([key]) => key);
  return {
    type: "object",
    properties: Object.fromEntries(keys.map(([key, schema]) => [key, describe(schema)])),
    ...(required.length > 0 && { required }),
    additionalProperties: false,
  };
}

function sectionForms(schema: Schema, section: Schema): Json[] {
  const optional = schema instanceof z.ZodOptional;
  const completeWhenEmpty = z.safeParse(section, {}).success;
  const forms: Json[] = [
    section instanceof z.ZodRecord
      ? { type: "object", additionalProperties: describe(section.valueType) }
      : objectForm(section),
  ];
  if (optional || completeWhenEmpty) forms.push({ enum: [null, []] });
  if (takesNameList(section)) forms.push({ type: "array", items: { type: "string" } }, { type: "string" });
  if (takesPort(section)) forms.push({ type: "integer", minimum: 1, maximum: 65535 });
  if (takesOn(section)) forms.push({ enum: ON });
  const shorthand = childOf(section, shorthandKey(section) ?? "");
  if (shorthand && section instanceof z.ZodObject) forms.push(...formsOf(shorthand));
  else if (optional) forms.push(...(completeWhenEmpty ? formsOf(flag) : [{ enum: OFF }]));
  return forms;
}

function listForms(list: z.ZodArray): Json[] {
  const items = describe(list.element);
  const { minItems, maxItems } = plainForm(list);
  const lone = keysOf(list.element).size > 0 ? items : { type: ["string", "number"] };
  return [{ type: "array", items, minItems, maxItems }, lone, ...(minItems ? [] : [{ type: "null" }])];
}

function scalarForms(schema: Schema): Json[] {
  const stated = layers(schema)
    .map((layer) => z.globalRegistry.get(layer))
    .find((meta) => meta?.type !== undefined || meta?.anyOf !== undefined);
  if (stated) return [{ ...stated, description: undefined }];
  return [plainForm(core(schema))];
}

function formsOf(schema: Schema): Json[] {
  const holder = holderOf(schema);
  const choices = choicesOf(schema);
  const forms: Json[] = choices.length > 0 ? [{ enum: choices.flatMap(wordForms) }] : [];
  if (holder instanceof z.ZodObject || holder instanceof z.ZodRecord)
    forms.push(...sectionForms(schema, holder));
  else if (holder instanceof z.ZodArray) forms.push(...listForms(holder));
  else if (holder instanceof z.ZodUnion) return holder.options.flatMap(formsOf);
  else if (choices.length === 0) forms.push(...scalarForms(schema));
  if (isNullable(schema)) forms.push({ enum: [null, ...spellings("none"), ...OFF] });
  return forms;
}

/** The value of a key that is left out, unless it is a section, whose keys state their own. */
function defaultOf(schema: Schema): unknown {
  return keysOf(schema).size > 0 ? undefined : z.safeParse(schema, undefined).data;
}

function describe(schema: Schema): Json {
  const forms = formsOf(schema);
  const accepted = forms.length === 1 ? forms[0] : { anyOf: forms };
  return { ...accepted, description: descriptionOf(schema), default: defaultOf(schema) };
}

/** Keys whose value is undefined are meant to drop out when it is printed. */
export function configJsonSchema(): Json {
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "xlag configuration",
    ...describe(configSchema),
  };
}
