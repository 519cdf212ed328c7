/** A MAC address in lower case with colons. Two of them compare as strings as they do as numbers. */
export type Mac = string;

export const ZERO_MAC: Mac = "00:00:00:00:00:00";
export const BROADCAST_MAC: Mac = "ff:ff:ff:ff:ff:ff";

const DIGITS = Buffer.from("0123456789abcdef");
const text = Buffer.from(ZERO_MAC);

export function readMac(buffer: Buffer, offset: number): Mac {
  for (let index = 0; index < 6; index++) {
    const octet = buffer.readUInt8(offset + index);
    text[3 * index] = DIGITS[octet >> 4] as number;
    text[3 * index + 1] = DIGITS[octet & 0xf] as number;
  }
  // A flat string, which is far smaller than a chain of concatenations.
  return text.toString("latin1");
}

export function writeMac(buffer: Buffer, offset: number, mac: Mac): void {
  buffer.writeUIntBE(macToNumber(mac), offset, 6);
}

export function macToNumber(mac: Mac): number {
  let value = 0;
  for (let index = 0; index < mac.length; index++) {
    const code = mac.charCodeAt(index);
    // The low bits of "a" to "f" count from 1, and their next bit is set. Every third character is a colon.
    if (index % 3 !== 2) value = 16 * value + (code & 0xf) + 9 * (code >> 6);
  }
  return value;
}

export function isGroupMac(mac: Mac): boolean {
  return (parseInt(mac.slice(0, 2), 16) & 1) === 1;
}
