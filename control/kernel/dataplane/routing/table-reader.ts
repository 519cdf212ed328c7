/** Dumps a routing table whole, although the kernel's dumps can skip routes while others are being deleted. */
import { dumpRoutes, LONGEST_DATAGRAM, RouteReader, walkMessages } from "../../linux/route-stream.js";
import { RouteMessage } from "../../linux/route-messages.js";
import { Coverage, dumpOrder, END, START } from "./coverage.js";
import { Outdated } from "./notifications.js";
import type { PrefixRoutes, TableName } from "./tables.js";

const MOST_PASSES = 12;
/** Each pass has shorter datagrams, which therefore end at other routes. */
const SHORTER_BY = 1300;
/** A datagram with this much room left was the last. */
const SPARE_ROOM = 4096;

export interface Dump extends TableName {
  onRoutes: (news: PrefixRoutes) => void;
  /** Shows the routes whose deletion has been announced since the last call. */
  checkDeletions: (each: (news: PrefixRoutes) => void) => void;
}

const reader = new RouteReader();

function readDatagram(datagram: Buffer, each: (news: PrefixRoutes) => void): void {
  walkMessages(datagram, datagram.length, (type, _, start, end) => {
    if (type !== RouteMessage.new) return;
    reader.read(datagram, start, end);
    each(reader);
  });
}

const ipv4Key = ({ address }: PrefixRoutes): number =>
  address.reduce((key, octet, at) => (at < 4 ? (key << 8) | octet : key), 0);

/** The kernel resumes at the same address, but counts among that address's routes. */
function readIpv4({ table, onRoutes, checkDeletions }: Dump): void {
  // The kernel makes a datagram when the one before it is read.
  let deleted: Set<number>[] = [];
  for (const datagram of dumpRoutes(false, table, LONGEST_DATAGRAM)) {
    readDatagram(datagram, onRoutes);
    const [end, lately] = [ipv4Key(reader), new Set<number>()];
    checkDeletions((news) => news.ipv6 || lately.add(ipv4Key(news)));
    deleted = [...deleted.slice(-1), lately];
    if (datagram.length + SPARE_ROOM > LONGEST_DATAGRAM && deleted.some((keys) => keys.has(end)))
      throw new Outdated("a route was deleted just as it was read");
  }
}

/** Returns whether the table is complete. */
function passOverIpv6({ table, onRoutes, checkDeletions }: Dump, coverage: Coverage, pass: number): boolean {
  const size = LONGEST_DATAGRAM - pass * SHORTER_BY;
  const latest = { ipv6: true, address: new Uint8Array(16), length: 0 };
  const spans: [string, string][] = [];
  let disturbed = false;
  const check = (): void =>
    checkDeletions(({ ipv6, routes }) => (disturbed ||= ipv6 && routes[0]?.table === table));
  check();
  disturbed = false;
  let [opening, short] = [true, false];
  for (const datagram of dumpRoutes(true, table, size)) {
    let first = opening ? START : null;
    readDatagram(datagram, (news) => {
      // Routes for certain sources are dumped out of order.
      if (news.routes[0]?.selective) return onRoutes(news);
      first ??= dumpOrder(news);
      latest.address.set(news.address);
      latest.length = news.length;
      if (pass === 0 || coverage.lacks(dumpOrder(news))) onRoutes(news);
    });
    if (first !== null) spans.push([first, dumpOrder(latest)]);
    [opening, short] = [false, first !== null && datagram.length + SPARE_ROOM < size];
    check();
  }
  check();
  if (!disturbed || opening) return true;
  spans.forEach(([first, last], index) =>
    coverage.add(first, short && index === spans.length - 1 ? END : last),
  );
  return coverage.complete;
}

export function readTable(dump: Dump): void {
  if (!dump.ipv6) return readIpv4(dump);
  const coverage = new Coverage();
  for (let pass = 0; pass < MOST_PASSES; pass++) if (passOverIpv6(dump, coverage, pass)) return;
  throw new Outdated("IPv6 routes were deleted faster than they could be read");
}
