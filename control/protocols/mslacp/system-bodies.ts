/** The layouts of the packets about a whole system: System Hello and FDB Synchronisation. */
import { LIMITS } from "../../base/model/limits.js";
import { isGroupMac } from "../../base/wire/mac.js";
import { flagAt, Malformed, packFlags, type Reader, type Writer } from "../../base/wire/octets.js";
import type { LagAdvert } from "../../portal/protocol.js";
import type { FdbSynchronisation, FdbUpdate, SystemHello } from "./packets.js";

export const FALLBACKS = ["none", "candidate", "active"] as const;
/** As many as fit in a frame. */
export const UPDATES_PER_PACKET = 94;
const UpdateType = { individual: 1, mslag: 2, released: 3 } as const;

export function advertLength(advert: LagAdvert): number {
  return 6 + 2 * advert.activeLinks.length;
}

export function writeSystemHello(out: Writer, hello: SystemHello): void {
  out.uint(2, packFlags(hello.solicit, hello.goodbye, hello.master, hello.working, hello.starting));
  out.uint(4, hello.fdb.stream).uint(6, hello.fdb.sequence).uint(2, hello.first).uint(2, hello.last);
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
  const fdb = { stream: input.uint(4), sequence: input.uint(6) };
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
    fdb,
    first,
    last,
    adverts,
  };
}

/** The specification's entries, with the MSLAG in their reserved octets; all that is ours follows them. */
export function writeFdbSynchronisation(out: Writer, body: FdbSynchronisation): void {
  out.list(body.updates, ({ mac, vlan, mslag }) => {
    const type =
      mslag === null ? UpdateType.released : mslag === 0 ? UpdateType.individual : UpdateType.mslag;
    out
      .uint(2, (vlan << 4) | type)
      .mac(mac)
      .uint(2, mslag ?? 0);
  });
  out.uint(4, body.stream).uint(6, body.sequence).uint(2, packFlags(body.begins, body.ends));
  for (const { moves } of body.updates) out.uint(4, moves);
}

function mslagOf(type: number, id: number): FdbUpdate["mslag"] {
  if (type === UpdateType.released) return null;
  if (type === UpdateType.individual) return 0;
  if (type !== UpdateType.mslag) throw new Malformed("unknown FDB update type");
  if (id === 0 || id > LIMITS.lagId) throw new Malformed("MSLAG ID out of range");
  return id;
}

export function readFdbSynchronisation(input: Reader): FdbSynchronisation {
  const updates = input.list(UPDATES_PER_PACKET, () => {
    const word = input.uint(2);
    const vlan = word >> 4;
    const mac = input.mac();
    if (vlan === 0 || vlan === 4095 || isGroupMac(mac)) throw new Malformed("bad FDB address");
    return { mac, vlan, mslag: mslagOf(word & 0xf, input.uint(2)), moves: 0 };
  });
  const stream = input.uint(4);
  const sequence = input.uint(6);
  const flags = input.uint(2);
  for (const update of updates) update.moves = input.uint(4);
  const [begins, ends] = [flagAt(flags, 0), flagAt(flags, 1)];
  return { type: "fdb-synchronisation", stream, sequence, begins, ends, updates };
}
