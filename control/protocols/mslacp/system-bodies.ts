/** The layout of the System Hello. */
import { LIMITS } from "../../base/model/limits.js";
import { flagAt, Malformed, packFlags, type Reader, type Writer } from "../../base/wire/octets.js";
import { readPosition, writePosition } from "../../portal/fdb/packets.js";
import type { LagAdvert } from "../../portal/protocol.js";
import type { SystemHello } from "./packets.js";

export const FALLBACKS = ["none", "candidate", "active"] as const;

export function advertLength(advert: LagAdvert): number {
  return 6 + 2 * advert.activeLinks.length;
}

export function writeSystemHello(out: Writer, hello: SystemHello): void {
  const { solicit, goodbye, master, working, starting, channel } = hello;
  out.uint(2, packFlags(solicit, goodbye, master, working, starting, channel));
  writePosition(out, hello.fdb).uint(2, hello.first).uint(2, hello.last);
  out.list(hello.adverts, ({ id, advert }) => {
    out.uint(2, id).uint(1, (FALLBACKS.indexOf(advert.fallback) << 1) | Number(advert.hearsPartner));
    out.uint(1, advert.readyLinks).list(advert.activeLinks, (link) => out.uint(2, link));
  });
}

function readAdvert(input: Reader): LagAdvert {
  const flags = input.uint(1);
  const fallback = FALLBACKS[(flags >> 1) & 3];
  if (fallback === undefined) throw new Malformed("unknown fallback state");
  const readyLinks = input.uint(1);
  const activeLinks = input.list(LIMITS.membersPerLag, () => input.uint(2));
  return { activeLinks, readyLinks, hearsPartner: flagAt(flags, 0), fallback };
}

export function readSystemHello(input: Reader): SystemHello {
  const flags = input.uint(2);
  const fdb = readPosition(input);
  const first = input.uint(2);
  const last = input.uint(2);
  const adverts = input.list(LIMITS.lags, () => {
    const id = input.uint(2);
    if (id < Math.max(1, first) || id > Math.min(last, LIMITS.lagId))
      throw new Malformed("MSLAG ID out of range");
    return { id, advert: readAdvert(input) };
  });
  return {
    type: "system-hello",
    solicit: flagAt(flags, 0),
    goodbye: flagAt(flags, 1),
    master: flagAt(flags, 2),
    working: flagAt(flags, 3),
    starting: flagAt(flags, 4),
    channel: flagAt(flags, 5),
    fdb,
    first,
    last,
    adverts,
  };
}
