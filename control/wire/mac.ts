/** A MAC address in lower case with colons. Two of them compare as strings as they do as numbers. */
export type Mac = string;

export const ZERO_MAC: Mac = "00:00:00:00:00:00";
export const BROADCAST_MAC: Mac = "ff:ff:ff:ff:ff:ff";

const HEX = Array.from({ length: 256 }, (_, octet) => octet.toString(16).padStart(2, "0"));

export function readMac(buffer: Buffer, offset: number): Mac {
  // Joining gives a flat string, which is far smaller than a chain of concatenations.
  return [0, 1, 2, 3, 4, 5].map((index) => HEX[buffer.readUInt8(offset + index)]).join(":");
}

export function writeMac(buffer: Buffer, offset: number, mac: Mac): void {
  buffer.writeUIntBE(macToNumber(mac), offset, 6);
}

export function macToNumber(mac: Mac): number {
  return parseInt(mac.replaceAll(":", ""), 16);
}

export function isGroupMac(mac: Mac): boolean {
  return (parseInt(mac.slice(0, 2), 16) & 1) === 1;
}
