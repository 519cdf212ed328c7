/** A MAC address in lower case with colons. Two of them compare as strings as they do as numbers. */
export type Mac = string;

export const ZERO_MAC: Mac = "00:00:00:00:00:00";
export const BROADCAST_MAC: Mac = "ff:ff:ff:ff:ff:ff";

const COLON = 0x3a;

/** The character code of the hexadecimal digit at this place in `bits`. */
function digit(bits: number, shift: number): number {
  const value = (bits >> shift) & 0xf;
  return value + (value < 10 ? 0x30 : 0x57);
}

/** From its first three octets and its last three. The string is flat, and so far smaller than a concatenation. */
export function macOfHalves(high: number, low: number): Mac {
  // prettier-ignore
  return String.fromCharCode(
    digit(high, 20), digit(high, 16), COLON, digit(high, 12), digit(high, 8), COLON,
    digit(high, 4), digit(high, 0), COLON, digit(low, 20), digit(low, 16), COLON,
    digit(low, 12), digit(low, 8), COLON, digit(low, 4), digit(low, 0),
  );
}

export function readMac(buffer: Buffer, offset: number): Mac {
  return macOfHalves(buffer.readUIntBE(offset, 3), buffer.readUIntBE(offset + 3, 3));
}

export function writeMac(buffer: Buffer, offset: number, mac: Mac): void {
  buffer.writeUIntBE(macToNumber(mac), offset, 6);
}

function halfAt(mac: Mac, start: number): number {
  let value = 0;
  for (let index = start; index < start + 9; index += 3) {
    const high = mac.charCodeAt(index);
    const low = mac.charCodeAt(index + 1);
    // The low bits of "a" to "f" count from 1, and their next bit is set.
    value = (value << 8) | (((high & 0xf) + 9 * (high >> 6)) << 4) | ((low & 0xf) + 9 * (low >> 6));
  }
  return value;
}

export function macToNumber(mac: Mac): number {
  return halfAt(mac, 0) * 2 ** 24 + halfAt(mac, 9);
}

export function macOfNumber(number: number): Mac {
  return macOfHalves(number / 2 ** 24, number);
}

export function isGroupMac(mac: Mac): boolean {
  return (parseInt(mac.slice(0, 2), 16) & 1) === 1;
}
