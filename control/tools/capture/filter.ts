/** Capture filters in the language of tcpdump, which compiles them to classic BPF. They run here, on each copy. */
import { spawnSync } from "node:child_process";
import type { FilterInstruction } from "../../kernel/linux/socket-filter.js";

/** `length` is that of the whole frame, of which `frame` may be only the start. */
export type Filter = (frame: Buffer, length: number) => boolean;

const Class = { load: 0, loadX: 1, store: 2, storeX: 3, arithmetic: 4, jump: 5, return: 6 } as const;
const Mode = { immediate: 0, absolute: 1, indexed: 2, memory: 3, length: 4, headerLength: 5 } as const;
const SIZES = [4, 2, 1];
const FROM_X = 0x08;

type Operation<T> = (a: number, b: number) => T;

/** Both by the four high bits of the code. */
const ARITHMETIC: Operation<number>[] = [
  (a, b) => a + b,
  (a, b) => a - b,
  (a, b) => Math.imul(a, b),
  (a, b) => a / b,
  (a, b) => a | b,
  (a, b) => a & b,
  (a, b) => (b < 32 ? a << b : 0),
  (a, b) => (b < 32 ? a >>> b : 0),
  (a) => -a,
  (a, b) => a % b,
  (a, b) => a ^ b,
];
const COMPARISONS: Operation<boolean>[] = [
  () => true,
  (a, b) => a === b,
  (a, b) => a > b,
  (a, b) => a >= b,
  (a, b) => (a & b) !== 0,
];

/** A read beyond the frame, or a division by zero, gives NaN and rejects the frame, as in libpcap. */
function accepts(program: readonly FilterInstruction[], frame: Buffer, length: number): boolean {
  const memory: number[] = [];
  let [a, x] = [0, 0];
  const read = (at: number, size = 1): number =>
    at + size <= frame.length ? frame.readUIntBE(at, size) : NaN;
  const load = (code: number, k: number): number => {
    const mode = code >> 5;
    if (mode === Mode.immediate) return k;
    if (mode === Mode.memory) return memory[k] ?? 0;
    if (mode === Mode.length) return length;
    if (mode === Mode.headerLength) return (read(k) % 16) * 4;
    return read(mode === Mode.indexed ? x + k : k, SIZES[(code >> 3) & 3]);
  };
  for (let at = 0; at < program.length && !Number.isNaN(a + x); at++) {
    const [code, ifTrue, ifFalse, k] = program[at] as FilterInstruction;
    const [operation, operand] = [code >> 4, code & FROM_X ? x : k];
    switch (code & 7) {
      case Class.load:
        a = load(code, k);
        break;
      case Class.loadX:
        x = load(code, k);
        break;
      case Class.store:
      case Class.storeX:
        memory[k] = (code & 7) === Class.store ? a : x;
        break;
      case Class.arithmetic: {
        const result = ARITHMETIC[operation]?.(a, operand) ?? NaN;
        a = Number.isFinite(result) ? result >>> 0 : NaN;
        break;
      }
      case Class.jump:
        at += operation === 0 ? k : COMPARISONS[operation]?.(a, operand) ? ifTrue : ifFalse;
        break;
      case Class.return:
        return (operation === 0 ? k : a) !== 0;
      default:
        if (operation === 0) x = a;
        else a = x;
    }
  }
  return false;
}

export function compileFilter(expression: string): Filter {
  const { error, status, stdout, stderr } = spawnSync("tcpdump", ["-ddd", "-y", "EN10MB", "--", expression], {
    encoding: "utf8",
  });
  if (error)
    throw new Error("--filter needs tcpdump, which compiles it; install that, or filter the file later");
  if (status !== 0) throw new Error(`the filter is not valid: ${stderr.trim().replace(/^tcpdump: /, "")}`);
  const [, ...lines] = stdout.trim().split("\n");
  const program = lines.map((line): FilterInstruction => {
    const [code = 0, ifTrue = 0, ifFalse = 0, k = 0] = line.split(" ").map(Number);
    return [code, ifTrue, ifFalse, k];
  });
  return (frame, length) => accepts(program, frame, length);
}
