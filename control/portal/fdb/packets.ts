/**
 * The packets that share the FDB. The layout is that of MSLACP's FDB Synchronisation, which carries them under
 * that protocol; under DRCP the portal channel does.
 */
import { LIMITS } from "../../base/model/limits.js";
import { isGroupMac, type Mac } from "../../base/wire/mac.js";
import { flagAt, Malformed, packFlags, type Reader, type Writer } from "../../base/wire/octets.js";

/** As many as fit in an MSLACP frame. */
export const UPDATES_PER_PACKET = 94;
export const MISSING_PER_REQUEST = 64;
const UpdateType = { individual: 1, mslag: 2, released: 3 } as const;

export interface FdbUpdate {
  readonly mac: Mac;
  readonly vlan: number;
  /** The id of the LAG on which it was learned, 0 for any other port, or null if it is released. */
  readonly mslag: number | null;
  readonly moves: number;
  readonly static?: true;
}

/** A place in one system's numbered run of FDB Synchronisation packets. */
export interface StreamPosition {
  readonly stream: number;
  readonly sequence: number;
}

export interface FdbSynchronisation extends StreamPosition {
  readonly type: "fdb-synchronisation";
  /** From a packet that `begins` to one that `ends`, the sender names all its addresses. */
  readonly begins: boolean;
  readonly ends: boolean;
  readonly updates: readonly FdbUpdate[];
}

export interface FdbRequest {
  readonly type: "fdb-request";
  readonly stream: number;
  /** None asks for the whole table. */
  readonly missing: readonly number[];
}

/** An encoded packet. A null destination is every other system. */
export interface FdbParcel {
  readonly to: Mac | null;
  readonly type: (FdbSynchronisation | FdbRequest)["type"];
  readonly body: Buffer;
}

export function writePosition(out: Writer, { stream, sequence }: StreamPosition): Writer {
  return out.uint(4, stream).uint(6, sequence);
}

export function readPosition(input: Reader): StreamPosition {
  return { stream: input.uint(4), sequence: input.uint(6) };
}

export function writeFdbRequest(out: Writer, { stream, missing }: FdbRequest): Writer {
  return out.uint(4, stream).list(missing, (sequence) => out.uint(6, sequence));
}

export function readFdbRequest(input: Reader): FdbRequest {
  const stream = input.uint(4);
  return { type: "fdb-request", stream, missing: input.list(MISSING_PER_REQUEST, () => input.uint(6)) };
}

/** The specification's entries, with the MSLAG in their reserved octets; all that is ours follows them. */
export function writeFdbSynchronisation(out: Writer, body: FdbSynchronisation): Writer {
  out.list(body.updates, ({ mac, vlan, mslag }) => {
    const type =
      mslag === null ? UpdateType.released : mslag === 0 ? UpdateType.individual : UpdateType.mslag;
    out
      .uint(2, (vlan << 4) | type)
      .mac(mac)
      .uint(2, mslag ?? 0);
  });
  writePosition(out, body).uint(2, packFlags(body.begins, body.ends));
  for (const { moves } of body.updates) out.uint(4, moves);
  const statics = body.updates.map((update) => update.static === true);
  for (let first = 0; first < statics.length && statics.includes(true); first += 8)
    out.flags(...statics.slice(first, first + 8));
  return out;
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
  const { stream, sequence } = readPosition(input);
  const flags = input.uint(2);
  for (const update of updates) update.moves = input.uint(4);
  const statics = input.bytes(input.left);
  for (const [place, update] of updates.entries())
    if (flagAt(statics[place >> 3] ?? 0, place & 7)) Object.assign(update, { static: true });
  const [begins, ends] = [flagAt(flags, 0), flagAt(flags, 1)];
  return { type: "fdb-synchronisation", stream, sequence, begins, ends, updates };
}
