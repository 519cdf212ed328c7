/**
 * The kinds of value that several sections of the configuration share.
 *
 * Each takes the spellings that people type and gives one normal form. A scalar arrives as a number or a
 * boolean only if that prints back as it was typed, and otherwise as text: `0123` is never turned into 123.
 */
import { isIP, SocketAddress } from "node:net";
import * as z from "zod";
import { Cache } from "../model/cache.js";
import { isGroupMac, ZERO_MAC } from "../wire/mac.js";
import { quoted } from "./problem.js";

/** The most numbers that one set may expand to. */
const MAX_SET_SIZE = 65_536;

const FLAG_WORDS = new Map([
  ...["true", "yes", "on"].map((word) => [word, true] as const),
  ...["false", "no", "off"].map((word) => [word, false] as const),
]);

const WHOLE_NUMBER = /^(?:[+-]?\d+(?:\.0+)?|0x[0-9a-f]+)$/i;
const DURATION = /^(\d+\.?\d*|\.\d+)(e[+-]?\d+)? *(ms|s|min)?$/i;
const OCTETS = /^[0-9a-f]{1,2}([:.-])[0-9a-f]{1,2}(?:\1[0-9a-f]{1,2}){4}$/;
const GROUPED_OCTETS = /^(?:[0-9a-f]{4}(?:[:.-][0-9a-f]{4}){2}|[0-9a-f]{6}[:-]?[0-9a-f]{6})$/;
/** Control and invisible characters. */
const HIDDEN = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/u;

/** Why a value cannot be used, and what to write instead. */
class Refusal {
  constructor(readonly message: string) {}
}

function refuse(input: unknown, fault: string, remedy: string): Refusal {
  if (input === null || input === "") return new Refusal(`has no value; ${remedy}`);
  return new Refusal(`${quoted(input)} ${fault}; ${remedy}`);
}

/** `forms` is the JSON Schema of what `read` takes. */
function kind<T>(forms: z.GlobalMeta, read: (input: unknown) => T | Refusal): z.ZodType<T> {
  return z
    .unknown()
    .transform((input, context) => {
      const value = read(input);
      if (!(value instanceof Refusal)) return value;
      context.issues.push({ code: "custom", message: value.message, input, params: { kind: true } });
      return z.NEVER;
    })
    .meta(forms);
}

/** A scalar as it was typed; empty for anything else. */
function typed(input: unknown): string {
  const scalar = typeof input === "string" || typeof input === "number" || typeof input === "boolean";
  return scalar ? String(input) : "";
}

function readInteger(input: unknown, least: number, most: number): number | Refusal {
  const digits = typed(input).trim();
  const remedy = `write a whole number from ${least} to ${most}`;
  if (!WHOLE_NUMBER.test(digits)) return refuse(input, "is not a whole number", remedy);
  // Adding 0 turns -0 into 0.
  const value = Number(digits) + 0;
  return value >= least && value <= most ? value : refuse(value, "is out of range", remedy);
}

export function integer(least: number, most: number): z.ZodType<number> {
  return kind(
    { type: ["integer", "string"], minimum: least, maximum: most, pattern: "^ *[+-]?[0-9]" },
    (input) => readInteger(input, least, most),
  );
}

/** A time in seconds: `3`, `0.5`, `3s`, `500ms` or `5min`. */
export function seconds(least: number, most: number): z.ZodType<number> {
  return kind(
    { type: ["number", "string"], minimum: least, maximum: most, pattern: "^ *[.0-9]" },
    (input) => {
      const remedy = `write ${least} to ${most} seconds, as a number or with a unit (ms, s, min)`;
      const [, digits, exponent = "", unit = "s"] = DURATION.exec(typed(input).trim().toLowerCase()) ?? [];
      if (digits === undefined) return refuse(input, "is not a time", remedy);
      const amount = Number(digits + exponent);
      const value = unit === "ms" ? amount / 1000 : amount * (unit === "min" ? 60 : 1);
      return value >= least && value <= most ? value : refuse(input, "is out of range", remedy);
    },
  );
}

/** The meaning of true, yes, on and their opposites; undefined for anything else. */
export function asFlag(input: unknown): boolean | undefined {
  return FLAG_WORDS.get(typed(input).trim().toLowerCase());
}

export const flag: z.ZodType<boolean> = kind(
  { anyOf: [{ type: "boolean" }, { enum: [...FLAG_WORDS.keys()].flatMap(spellings) }] },
  (input) => asFlag(input) ?? refuse(input, "is neither true nor false", "write true or false"),
);

/** A word in lower case, capitalised and in capitals. */
export function spellings(word: string): string[] {
  return [...new Set([word, word.charAt(0).toUpperCase() + word.slice(1), word.toUpperCase()])];
}

function macOctets(spelled: string): string[] | null {
  if (OCTETS.test(spelled)) return spelled.split(/[:.-]/).map((octet) => octet.padStart(2, "0"));
  return GROUPED_OCTETS.test(spelled) ? spelled.match(/[0-9a-f]{2}/g) : null;
}

/** An individual MAC address, normalised to lower case with colons. */
export const mac: z.ZodType<string> = kind(
  { type: ["string", "number"], pattern: "^ *[0-9A-Fa-f:.-]{11,17} *$" },
  (input) => {
    const remedy = "write six octets, such as 02:00:00:00:00:01";
    const address = macOctets(typed(input).trim().toLowerCase())?.join(":");
    if (address === undefined) return refuse(input, "is not a MAC address", remedy);
    if (address === ZERO_MAC) return refuse(input, "is all zeros", remedy);
    if (isGroupMac(address))
      return refuse(input, "is a group address", "make the first octet even, such as 02");
    return address;
  },
);

/** An IPv4 or IPv6 address, spelled as a socket reports it. */
export const ipAddress: z.ZodType<string> = kind({ type: "string" }, (input) => {
  const spelled = typed(input).trim();
  const family = isIP(spelled);
  if (family === 0) {
    return refuse(input, "is not an IP address", "write one such as 192.0.2.1, with no name, prefix or port");
  }
  if (family === 4) return spelled;
  const [address = "", ...zone] = spelled.split("%");
  return [new SocketAddress({ address, family: "ipv6" }).address, ...zone].join("%");
});

/** Text exactly as typed. It may be a secret, so no message repeats it. */
export function text(maxOctets: number): z.ZodType<string> {
  return kind({ type: ["string", "number", "boolean"], minLength: 1, maxLength: maxOctets }, (input) => {
    if (input === null || input === "") return new Refusal("has no value; write one, or remove the key");
    if (typeof input === "object") return new Refusal("is not plain text; put it in quotes");
    const value = typed(input);
    const octets = Buffer.byteLength(value);
    return octets <= maxOctets ? value : new Refusal(`is ${octets} octets long; shorten it to ${maxOctets}`);
  });
}

/** `objection` gives the remedy for a name that only this kind refuses. */
function name(what: string, maxOctets: number, objection: (name: string) => string | null) {
  const remedyFor = (value: string): string | null => {
    if (value === "") return "write a name";
    if (HIDDEN.test(value)) return "remove the control or invisible character";
    if (Buffer.byteLength(value) > maxOctets) return `shorten it to ${maxOctets} octets`;
    // JavaScript objects, which hold names throughout, do not take this one as a plain key.
    return value === "__proto__" ? "choose another name" : objection(value);
  };
  return kind({ type: ["string", "number"], minLength: 1, maxLength: maxOctets }, (input) => {
    const value = typed(input);
    const remedy = remedyFor(value);
    return remedy === null ? value : refuse(input, `cannot be the name of ${what}`, remedy);
  }) as z.ZodType<string, string>;
}

export const interfaceName: z.ZodType<string, string> = name("an interface", 15, (value) =>
  /[\s/:%]|^\.\.?$/.test(value) ? "write it as `ip link` shows it, with no space, slash, colon or %" : null,
);

/** The name of a LAG or of a single port. */
export const portName: z.ZodType<string, string> = name("a port or LAG", 63, (value) =>
  /^(peer|lag):/.test(value) ? "names that start with peer: or lag: stand for other systems' ports" : null,
);

export const vlanId = integer(1, 4094);

type Range = [first: number, last: number];

function readRange(item: string, least: number, most: number): Range | Refusal {
  if (item === "all") return [least, most];
  const [, from, to = from] = /^(\d[\w.]*)(?:-(\d[\w.]*))?$/.exec(item) ?? [];
  if (from === undefined) {
    return refuse(
      item,
      "is not a number or a range",
      `write numbers from ${least} to ${most}, or ranges like 2-5`,
    );
  }
  const first = readInteger(from, least, most);
  if (first instanceof Refusal) return first;
  const last = readInteger(to, least, most);
  if (last instanceof Refusal) return last;
  return first <= last ? [first, last] : refuse(item, "runs backwards", `write ${last}-${first}`);
}

function rangeItems(element: string): string[] {
  return element
    .toLowerCase()
    .replace(/\s+/g, " ")
    .replace(/ ?(?:\p{Pd}|\.\.) ?/gu, "-")
    .split(/[ ,;]/)
    .filter((item) => item !== "" && item !== "none");
}

/** Many ports have the same VLANs. They share one list, so that whatever is derived from it is derived once. */
const expansions = new Cache<string, number[] | Refusal>(16);

function expand(ranges: Range[]): number[] | Refusal {
  const numbers: number[] = [];
  for (const [first, last] of ranges.sort(([a], [b]) => a - b)) {
    const start = Math.max(first, (numbers.at(-1) ?? -1) + 1);
    if (numbers.length + last - start >= MAX_SET_SIZE) {
      return new Refusal(`holds more than ${MAX_SET_SIZE} numbers; narrow the ranges`);
    }
    for (let value = start; value <= last; value++) numbers.push(value);
  }
  return numbers;
}

/** Numbers and ranges such as `[10, 20-29]` or `10,20-29`, normalised to an ascending list without repeats. */
export function numberSet(least: number, most: number): z.ZodType<number[]> {
  const bounds = { minimum: least, maximum: most };
  const items = { type: ["integer", "string"], ...bounds };
  return kind({ type: ["array", "integer", "string", "null"], ...bounds, items }, (input) => {
    const ranges: Range[] = [];
    for (const element of Array.isArray(input) ? (input as unknown[]) : [input ?? ""]) {
      if (typeof element === "object") {
        return refuse(element, "is not a number or a range", "write a list such as [1, 3-5]");
      }
      for (const item of rangeItems(typed(element))) {
        const range = readRange(item, least, most);
        if (range instanceof Refusal) return range;
        ranges.push(range);
      }
    }
    return expansions.get(ranges.join(" "), () => expand(ranges));
  });
}
