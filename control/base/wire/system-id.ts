import { type Mac, readMac, writeMac } from "./mac.js";

/** An 802.1AX System ID. */
export interface SystemId {
  priority: number;
  mac: Mac;
}

/** Negative when `a` is numerically lower. */
export function compareSystemIds(a: SystemId, b: SystemId): number {
  return a.priority - b.priority || (a.mac < b.mac ? -1 : a.mac > b.mac ? 1 : 0);
}

export function readSystemId(buffer: Buffer, offset: number): SystemId {
  return { priority: buffer.readUInt16BE(offset), mac: readMac(buffer, offset + 2) };
}

export function writeSystemId(buffer: Buffer, offset: number, id: SystemId): void {
  buffer.writeUInt16BE(id.priority, offset);
  writeMac(buffer, offset + 2, id.mac);
}
