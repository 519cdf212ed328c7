/** Classic BPF filters for packet sockets. They see a frame without its outer VLAN tag. */
import { u16, u32, u8 } from "./bytes.js";

/** As `tcpdump -dd` prints it. */
export type FilterInstruction = readonly [code: number, jumpTrue: number, jumpFalse: number, operand: number];

export const Op = {
  loadWord: 0x20,
  loadHalf: 0x28,
  loadByte: 0x30,
  jumpIfEqual: 0x15,
  return: 0x06,
} as const;
export const ACCEPT: FilterInstruction = [Op.return, 0, 0, 0x40000];
export const REJECT: FilterInstruction = [Op.return, 0, 0, 0];

/** Accepts these EtherTypes, and leaves other frames to `otherwise`, with their EtherType loaded. */
export function etherTypeFilter(
  types: readonly number[],
  otherwise: readonly FilterInstruction[] = [REJECT],
): FilterInstruction[] {
  return [
    [Op.loadHalf, 0, 0, 12],
    ...types.flatMap((type): FilterInstruction[] => [[Op.jumpIfEqual, 0, 1, type], ACCEPT]),
    ...otherwise,
  ];
}

export function encodeFilter(filter: readonly FilterInstruction[]): Buffer {
  return Buffer.concat(
    filter.flatMap(([code, yes, no, operand]) => [u16(code), u8(yes), u8(no), u32(operand)]),
  );
}
