import { type Mac, macOfNumber, macToNumber } from "../wire/mac.js";

export interface Address {
  mac: Mac;
  vlan: number;
}

/** `port` is a port's name, or `peerPortName(system)`. An entry whose port is not in the state floods. */
export interface FdbEntry extends Address {
  port: string;
  /** The data plane reports no move of a static entry. */
  static?: boolean;
}

/** The entries of one port, in a form that a hundred thousand of them pass through quickly. */
export interface FdbBatch {
  port: string;
  static: boolean;
  /** As `macToNumber` gives them. */
  macs: number[];
  vlans: number[];
}

export function batchOf({ mac, vlan, port, static: fixed = false }: FdbEntry): FdbBatch {
  return { port, static: fixed, macs: [macToNumber(mac)], vlans: [vlan] };
}

export function entriesOf({ port, static: fixed, macs, vlans }: FdbBatch): FdbEntry[] {
  return macs.map((mac, at) => ({ mac: macOfNumber(mac), vlan: vlans[at] ?? 0, port, static: fixed }));
}

/** A null port removes the entry. */
export type FdbChange = FdbEntry | (Address & { port: null });

export function addressKey({ mac, vlan }: Address): string {
  return [vlan, mac].join("/");
}

/** Whether `peerPortName` gave this name. No configured port has such a name. */
export function isPeerPort(port: string): boolean {
  return port.startsWith("peer:");
}

/** Whether only other systems have links in this port. */
export function isElsewhere(port: string): boolean {
  return isPeerPort(port) || foreignLagId(port) !== null;
}

/** The id in a name that `foreignLagName` gave; null for any other name. */
export function foreignLagId(port: string): number | null {
  return port.startsWith("lag:") ? Number(port.slice("lag:".length)) : null;
}
