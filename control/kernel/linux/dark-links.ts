/**
 * Links that xlag has taken down, so that a partner without LACP stops sending on them. The record of that is a mark
 * at the end of the link's alias. It is set by the same request that lowers the link, outlasts every daemon, ends
 * with the interface, and shows in `ip link`. native/sentry.cc writes the same mark.
 */
import { getLink, type Link, setLink } from "./links.js";

/** The number is how often the link had gained carrier. */
const MARK = / ?\[held down by xlag, (\d+)\]$/;
/** Leaves room for the mark in the kernel's 255 octets. */
const LONGEST_OWN_ALIAS = 220;

export function hasDarkMark({ alias }: Link): boolean {
  return MARK.test(alias ?? "");
}

/** False if it has had carrier since: then somebody raised it, and whoever lowered it again was not xlag. */
export function isDark(link: Link): boolean {
  return !link.up && MARK.exec(link.alias ?? "")?.[1] === String(link.carrierGains);
}

const ownAlias = ({ alias }: Link): string => (alias ?? "").replace(MARK, "");

/** Returns whether the link is dark now. One that somebody else has taken down is left alone. */
export function darken(ifindex: number): boolean {
  const link = getLink(ifindex);
  if (link === null || !link.up) return link !== null && isDark(link);
  const own = Buffer.from(ownAlias(link)).subarray(0, LONGEST_OWN_ALIAS).toString();
  const alias = `${own}${own === "" ? "" : " "}[held down by xlag, ${link.carrierGains}]`;
  setLink(ifindex, { up: false, alias });
  return true;
}

/** Removes the mark, if it is still there, after raising the link if asked to. */
export function relight(ifindex: number, raise: boolean): void {
  const link = getLink(ifindex);
  if (link === null || !hasDarkMark(link)) return;
  if (raise) setLink(ifindex, { up: true });
  setLink(ifindex, { alias: ownAlias(link) });
}
