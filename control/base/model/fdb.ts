import type { Mac } from "../wire/mac.js";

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

/** A null port removes the entry. */
export type FdbChange = FdbEntry | (Address & { port: null });

export function addressKey({ mac, vlan }: Address): string {
  return [vlan, mac].join("/");
}

/** Whether `peerPortName` gave this name. No configured port has such a name. */
export function isPeerPort(port: string): boolean {
  return port.startsWith("peer:");
}

/** The id in a name that `foreignLagName` gave; null for any other name. */
export function foreignLagId(port: string): number | null {
  return port.startsWith("lag:") ? Number(port.slice("lag:".length)) : null;
}
