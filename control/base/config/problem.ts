/** What is wrong with a configuration, and how that is worded. */

export type Path = readonly (string | number)[];

export interface Problem {
  path: Path;
  /** The fault and, after a semicolon, the remedy. */
  message: string;
  /** Set where the path cannot give the line. */
  line?: number;
}

/** A problem as the user sees it. */
export interface Finding {
  line: number | null;
  key: string | null;
  message: string;
}

const MOST_SHOWN = 50;
const LONGEST_QUOTE = 70;

export class ConfigError extends Error {
  constructor(
    readonly file: string | null,
    readonly findings: readonly Finding[],
  ) {
    const lines = findings.slice(0, MOST_SHOWN).map((finding) => findingText(file, finding));
    if (findings.length > MOST_SHOWN) lines.push(`only the first ${MOST_SHOWN} errors are shown`);
    super(lines.join("\n"));
    this.name = "ConfigError";
  }
}

/** A fault that ends reading, since nothing after it can be trusted. */
export class Unreadable extends Error {
  constructor(
    message: string,
    readonly line: number | null = null,
  ) {
    super(message);
  }
}

/** `FILE:LINE: KEY: MESSAGE`, which editors can jump to. */
export function findingText(file: string | null, { line, key, message }: Finding): string {
  const place = file !== null && line !== null ? `${file}:${line}` : file;
  return [place, key, message].filter((part) => part !== null).join(": ");
}

export function pathText(path: Path): string {
  const step = (key: string | number, index: number): string => {
    if (typeof key === "number") return `[${key}]`;
    return (index > 0 ? "." : "") + (/^[\w.-]{1,63}$/.test(key) ? key : quoted(key));
  };
  return path.map(step).join("");
}

export function startsWith(path: Path, prefix: Path): boolean {
  return prefix.every((key, index) => path[index] === key);
}

/** A value for a message: short, on one line, with invisible characters spelled out. */
export function quoted(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  if (typeof value === "object" && value !== null) return "a section";
  if (typeof value !== "string") return String(value);
  const short = value.length > LONGEST_QUOTE ? `${value.slice(0, LONGEST_QUOTE)}...` : value;
  return JSON.stringify(short).replace(
    /(?! )[\p{C}\p{Z}]/gu,
    (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`,
  );
}

/** "a, b or c" */
export function alternatives(words: readonly string[]): string {
  return words.length < 2 ? words.join("") : `${words.slice(0, -1).join(", ")} or ${words.at(-1)}`;
}
