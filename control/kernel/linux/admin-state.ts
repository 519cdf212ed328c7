import { hasDarkMark, isDark, relight } from "./dark-links.js";
import { getLink, setLink } from "./links.js";

/**
 * Brings a link up or takes it down, as its operator would. A link that xlag holds down stays down until the hold
 * ends. Taking it down removes the hold's mark, so that the end of the hold does not raise it.
 */
export function setAdminState(ifindex: number, up: boolean): void {
  const link = getLink(ifindex);
  if (link === null || (up && isDark(link))) return;
  if (link.up !== up) setLink(ifindex, { up });
  if (hasDarkMark(link)) relight(ifindex, false);
}
