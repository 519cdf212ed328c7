/** Parses YAML within the limits, and words its errors without quoting the file, which may hold a key. */
import { Composer, type CST, type ErrorCode, Lexer, LineCounter, type ParsedNode, Parser } from "yaml";
import { Unreadable } from "../base/config/problem.js";
import { NOT_UTF8 } from "./encoding.js";
import { FILE_LIMITS } from "./limits.js";

export interface Syntax {
  root: ParsedNode | null;
  lineAt: (offset: number) => number;
}

const TAB = "a tab is used to indent, which YAML does not allow; indent with spaces";
const MISALIGNED =
  "the indentation is uneven, or a bracket above is not closed; line up the keys of each section";
const NEEDS_QUOTES = "a value starts with a character that YAML reserves; put the value in quotes";

const EXPLANATIONS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: TAB,
  BAD_INDENT: MISALIGNED,
  BLOCK_AS_IMPLICIT_KEY:
    "two keys run together; line up the keys of each section, and quote a value that holds ': '",
  MULTILINE_IMPLICIT_KEY: "a key has no colon and space after it; write `key: value`",
  MISSING_CHAR: "a colon, comma, dash, quote or bracket is missing here or just above; add it",
  BAD_SCALAR_START: NEEDS_QUOTES,
  TAG_RESOLVE_FAILED: NEEDS_QUOTES,
  BAD_DQ_ESCAPE: "a backslash in double quotes starts no known escape; use single quotes",
};

function* tokens(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  let count = 0;
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (++count > FILE_LIMITS.tokens) {
      throw new Unreadable(`has more than ${FILE_LIMITS.tokens} YAML tokens; write long lists as ranges`);
    }
    // The document and the scalar being read are on the stack too.
    if (parser.stack.length > FILE_LIMITS.depth + 2) throw tooDeep(lines.linePos(parser.offset).line);
  }
  yield* parser.end();
}

export function tooDeep(line: number): Unreadable {
  return new Unreadable(
    `is nested more than ${FILE_LIMITS.depth} deep; check the brackets and indentation`,
    line,
  );
}

/** Slips of pasting that YAML takes for part of a key, to report something else entirely. */
const PASTED: [line: RegExp, explanation: string][] = [
  [/^ *[^\S \t]/, "a no-break or other special space is used to indent; indent with plain spaces"],
  [/^[^#"']*:[^\S \t]/, "a no-break or other special space follows a colon; use a plain space"],
  [/^```/, "a Markdown fence is left in the file; remove the ``` lines"],
  [/^\s*\/\/ /, "// starts no comment in YAML or JSON; use #"],
];

function refusePasted(lines: readonly string[]): void {
  for (const [pattern, explanation] of PASTED) {
    const index = lines.findIndex((line) => pattern.test(line));
    if (index >= 0) throw new Unreadable(explanation, index + 1);
  }
}

function explained(code: ErrorCode, line = ""): string {
  // The second byte of a Japanese or Chinese character may be a backslash or a bracket.
  if (/^[^#]*\ufffd/.test(line)) return NOT_UTF8;
  return EXPLANATIONS[code] ?? "this is not valid YAML; check the brackets, quotes and colons";
}

export function parseSyntax(text: string): Syntax {
  const sourceLines = text.split("\n");
  refusePasted(sourceLines);
  const lines = new LineCounter();
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  // The failsafe schema leaves every scalar as text. Repeated keys are found later, in linear time.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false, merge: false });
  let root: ParsedNode | null = null;
  for (const { errors, contents } of composer.compose(tokens(text, lines))) {
    // Errors after the first are mostly its echoes, but a tab explains the errors around it.
    const error = errors.find(({ code }) => code === "TAB_AS_INDENT") ?? errors[0];
    if (error) {
      const line = lineAt(Math.min(error.pos[0], text.trimEnd().length));
      throw new Unreadable(explained(error.code, sourceLines[line - 1]), line);
    }
    if (contents === null || contents.range[0] === contents.range[1]) continue;
    if (root)
      throw new Unreadable("a second YAML document starts here; keep only one", lineAt(contents.range[0]));
    root = contents;
  }
  return { root, lineAt };
}
