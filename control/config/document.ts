/** From text to plain values, keeping the line of each key. */
import {
  type Alias,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  type ParsedNode,
  type Scalar,
  type YAMLMap,
} from "yaml";
import { type Path, type Problem, Unreadable } from "../base/config/problem.js";
import { NOT_UTF8, UNDECODED } from "./encoding.js";
import { FILE_LIMITS } from "./limits.js";
import { parseSyntax, type Syntax, tooDeep } from "./syntax.js";

export interface Document {
  value: unknown;
  problems: Problem[];
  /** The line of a key, or of the nearest section around it that the file has. */
  lineOf(path: Path): number | null;
}

const TYPE_TAGS = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)$/;

/** A plain scalar becomes a number or a boolean only if that loses nothing of how it was typed. */
export function plainValue(source: string): unknown {
  if (/^(|~|null|Null|NULL)$/.test(source)) return null;
  if (source === "true" || source === "false") return source === "true";
  const number = Number(source);
  return Number.isFinite(number) && String(number) === source ? number : source;
}

class YamlDocument implements Document {
  readonly value: unknown;
  readonly problems: Problem[] = [];
  /** The offset of each key or item, by the section or list that holds it. */
  private readonly offsets = new Map<unknown, Map<string | number, number>>();
  private readonly anchors = new Map<string, { value: unknown; size: number }>();
  private aliases = 0;
  private values = 0;

  constructor(private readonly syntax: Syntax) {
    this.value = this.read(syntax.root, []);
  }

  lineOf(path: Path): number | null {
    let holder = this.value;
    let offset: number | undefined;
    for (const key of path) {
      const found = this.offsets.get(holder)?.get(key);
      if (found === undefined) break;
      offset = found;
      holder = (holder as Record<string | number, unknown>)[key];
    }
    offset ??= this.syntax.root?.range[0];
    return offset === undefined ? null : this.syntax.lineAt(offset);
  }

  private lineOfNode(node: ParsedNode): number {
    return this.syntax.lineAt(node.range[0]);
  }

  private report(node: ParsedNode, path: Path, message: string): void {
    this.problems.push({ path, message, line: this.lineOfNode(node) });
  }

  private read(node: ParsedNode | null, path: Path): unknown {
    if (node === null) return null;
    if (path.length > FILE_LIMITS.depth) throw tooDeep(this.lineOfNode(node));
    if (isAlias(node)) return this.readAlias(node);
    if (node.tag !== undefined && !TYPE_TAGS.test(node.tag)) {
      this.report(node, path, "YAML takes a value that starts with ! for a tag; put the value in quotes");
    }
    const before = this.values++;
    let value: unknown;
    if (isMap(node)) value = this.readSection(node, path);
    else if (isSeq(node)) value = this.readList(node.items, path);
    else value = this.readScalar(node, path);
    if (node.anchor !== undefined) this.anchors.set(node.anchor, { value, size: this.values - before });
    return value;
  }

  private readAlias(node: Alias.Parsed): unknown {
    const refusal = (message: string): Unreadable => new Unreadable(message, this.lineOfNode(node));
    const target = this.anchors.get(node.source);
    if (!target)
      throw refusal("an alias (*) names no complete anchor (&) above it; define it, or quote the value");
    if (++this.aliases > FILE_LIMITS.aliases) {
      throw refusal(`has more than ${FILE_LIMITS.aliases} aliases; write the values out`);
    }
    this.values += target.size;
    if (this.values > FILE_LIMITS.values) {
      throw refusal(
        `its aliases expand to more than ${FILE_LIMITS.values} values; use fewer aliases of aliases`,
      );
    }
    return target.value;
  }

  private readScalar(node: Scalar.Parsed, path: Path): unknown {
    const plain = node.type === "PLAIN" && !node.tag?.endsWith(":str");
    if (node.source.includes(UNDECODED)) {
      this.report(node, path, NOT_UTF8);
    } else if (plain && /^[\u2018\u2019\u201c-\u201e]/.test(node.source)) {
      this.report(node, path, 'is in curly quotes, which YAML keeps as text; use straight ones (")');
    }
    return plain ? plainValue(node.source) : node.source;
  }

  private readList(items: readonly ParsedNode[], path: Path): unknown[] {
    const list = items.map((item, index) => this.read(item, [...path, index]));
    this.offsets.set(list, new Map(items.map((item, index) => [index, item.range[0]])));
    return list;
  }

  private readSection(node: YAMLMap.Parsed, path: Path): Record<string, unknown> {
    const entries = new Map<string, unknown>();
    const offsets = new Map<string, number>();
    for (const { key, value } of node.items) {
      if (!isScalar(key)) {
        this.report(key, path, "a key must be plain text; check for doubled braces or an unfilled template");
        continue;
      }
      const inner = [...path, key.source];
      const earlier = offsets.get(key.source);
      if (earlier !== undefined) {
        this.report(
          key,
          inner,
          `is a duplicate of the key on line ${this.syntax.lineAt(earlier)}; keep only one`,
        );
        continue;
      }
      this.read(key, inner);
      offsets.set(key.source, key.range[0]);
      entries.set(key.source, this.read(value, inner));
    }
    if (entries.has("<<")) this.merge(node, path, entries, offsets);
    // Unlike assignment, this makes `__proto__` a key like any other.
    const section = Object.fromEntries(entries);
    this.offsets.set(section, offsets);
    return section;
  }

  /** `<<: *anchor` adds the keys that the section does not have itself. */
  private merge(
    node: ParsedNode,
    path: Path,
    entries: Map<string, unknown>,
    offsets: Map<string, number>,
  ): void {
    const sources = [entries.get("<<")].flat();
    entries.delete("<<");
    for (const source of sources) {
      if (!isSection(source)) {
        this.report(node, [...path, "<<"], "merges only sections; give it the alias of one");
        continue;
      }
      for (const [key, value] of Object.entries(source)) {
        if (entries.has(key)) continue;
        entries.set(key, value);
        offsets.set(key, this.offsets.get(source)?.get(key) ?? node.range[0]);
      }
    }
  }
}

export function isSection(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * Programs write JSON with every VLAN spelled out, which the YAML parser would take many seconds over.
 * JSON that prints back as it was written has no repeated key and no respelled number, so it needs no more care.
 */
function plainJson(text: string): unknown {
  if (!text.trimStart().startsWith("{") || text.includes(UNDECODED)) return undefined;
  try {
    const value: unknown = JSON.parse(text);
    const compact = text.replace(/("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g, "$1");
    return JSON.stringify(value) === compact && depthOf(value) <= FILE_LIMITS.depth ? value : undefined;
  } catch {
    return undefined;
  }
}

function depthOf(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  return 1 + Object.values(value).reduce((most: number, inner) => Math.max(most, depthOf(inner)), 0);
}

/** Finds lines only when asked, and does without them in JSON that is too large for the YAML parser. */
function jsonDocument(value: unknown, text: string): Document {
  let located: Document | null | undefined;
  const lineOf = (path: Path): number | null => {
    try {
      if (located === undefined) located = new YamlDocument(parseSyntax(withoutNumberLists(text)));
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      located = null;
    }
    return located?.lineOf(path) ?? null;
  };
  return { value, problems: [], lineOf };
}

/** Empties the lists of numbers, which are the bulk of such a file, and keeps every other line where it is. */
function withoutNumberLists(json: string): string {
  return json.replace(/\[[\d\s,]+\]/g, (list) => list.replace(/[\d, ]+/g, ""));
}

export function parseDocument(text: string): Document {
  const json = plainJson(text);
  return json === undefined ? new YamlDocument(parseSyntax(text)) : jsonDocument(json, text);
}
