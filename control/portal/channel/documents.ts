/**
 * Small JSON documents that each system publishes, and of which every other system keeps the latest.
 *
 * A beat lists the digests of the sender's documents. Whoever lacks one fetches it piece by piece, and asks
 * again until it has it, so any loss is repaired.
 */
import { createHash } from "node:crypto";
import type * as z from "zod";
import type { Mac } from "../../base/wire/mac.js";
import { Malformed, type Reader, Writer } from "../../base/wire/octets.js";
import type { Message } from "./frame.js";

/** Enough for the settings of 256 LAGs, each with every second VLAN. */
const LONGEST_DOCUMENT = 4 * 1024 * 1024;
const MOST_TOPICS = 32;
const DIGEST = 8;
const PIECE = 1024;
const PIECES_PER_REQUEST = 16;
/** Milliseconds until a request is repeated: at first, and at most. */
const Retry = { first: 20, slowest: 1000 } as const;

/** A kind of document. `code` names it on the wire; docs/internals/portal-channel.md lists the codes. */
export interface Topic<T> {
  readonly code: number;
  /** It must tolerate further fields, which a later release may add. */
  readonly schema: z.ZodType<T>;
}

/** What a feature of the portal needs in order to share its state. */
export interface Board {
  publish<T>(topic: Topic<T>, value: T): void;
  /** The other systems' documents. The map keeps its identity until one of them changes. */
  documents<T>(topic: Topic<T>): ReadonlyMap<Mac, T>;
}

interface Edition {
  readonly code: number;
  readonly digest: string;
}

interface Document extends Edition {
  readonly octets: Buffer;
}

interface Fetch extends Edition {
  readonly pieces: Buffer[];
  /** The pieces before this one have been asked for. */
  asked: number;
  retryAt: number;
  pause: number;
}

interface Shelf {
  /** `value` is what the document read as; null if it was not valid. */
  readonly held: Map<number, Document & { value?: unknown }>;
  readonly fetching: Map<number, Fetch>;
}

export interface Outlet {
  send(to: Mac | null, message: Message): void;
  hurry(): void;
}

function digestOf(octets: Buffer): string {
  return createHash("sha256")
    .update(octets)
    .digest("hex")
    .slice(0, 2 * DIGEST);
}

function writeEdition(out: Writer, { code, digest }: Edition): Writer {
  return out.uint(1, code).hex(digest);
}

function readEdition(input: Reader): Edition {
  return { code: input.uint(1), digest: input.hex(DIGEST) };
}

function pieceOf(document: Document, place: number): Message {
  const header = writeEdition(new Writer(), document).uint(4, document.octets.length).uint(2, place).finish();
  return {
    type: "piece",
    body: Buffer.concat([header, document.octets.subarray(place * PIECE, (place + 1) * PIECE)]),
  };
}

function parse<T>({ schema }: Topic<T>, octets: Buffer): T | null {
  try {
    return schema.parse(JSON.parse(octets.toString()));
  } catch {
    return null;
  }
}

export class Documents implements Board {
  /** Documents that arrived whole and could not be read. */
  unreadable = 0;
  private readonly own = new Map<number, Document>();
  private readonly shelves = new Map<Mac, Shelf>();
  private readonly read = new Map<number, ReadonlyMap<Mac, unknown>>();

  constructor(private readonly outlet: Outlet) {}

  get deadline(): number {
    let deadline = Infinity;
    for (const { fetching } of this.shelves.values())
      for (const { retryAt } of fetching.values()) deadline = Math.min(deadline, retryAt);
    return deadline;
  }

  /** The message for each beat. */
  get contents(): Message {
    const out = new Writer();
    out.list([...this.own.values()], (document) => writeEdition(out, document));
    return { type: "contents", body: out.finish() };
  }

  publish<T>({ code }: Topic<T>, value: T): void {
    const octets = Buffer.from(JSON.stringify(value));
    if (this.own.get(code)?.octets.equals(octets)) return;
    const document = { code, digest: digestOf(octets), octets };
    this.own.set(code, document);
    // Most documents are one piece, and this spares them a round trip.
    this.outlet.send(null, pieceOf(document, 0));
    this.outlet.hurry();
  }

  documents<T>(topic: Topic<T>): ReadonlyMap<Mac, T> {
    if (!this.read.has(topic.code)) this.read.set(topic.code, this.readAll(topic));
    return this.read.get(topic.code) as ReadonlyMap<Mac, T>;
  }

  forget(system: Mac): void {
    for (const code of this.shelves.get(system)?.held.keys() ?? []) this.read.delete(code);
    this.shelves.delete(system);
  }

  /** This and the next two throw Malformed. */
  takeContents(system: Mac, input: Reader): void {
    const editions = input.list(MOST_TOPICS, () => readEdition(input));
    const { held, fetching } = this.shelfOf(system);
    for (const code of [...held.keys(), ...fetching.keys()]) {
      if (editions.some((edition) => edition.code === code)) continue;
      fetching.delete(code);
      if (held.delete(code)) this.read.delete(code);
    }
    for (const edition of editions) this.fetchOf(system, edition);
  }

  takeRequest(system: Mac, input: Reader): void {
    const [{ code, digest }, first] = [readEdition(input), input.uint(2)];
    const document = this.own.get(code);
    if (document?.digest !== digest) return;
    const end = Math.min(first + PIECES_PER_REQUEST, document.octets.length / PIECE);
    for (let place = first; place < end; place++) this.outlet.send(system, pieceOf(document, place));
  }

  /** The channel keeps the order of what it lets through, so a piece is always of the sender's latest edition. */
  takePiece(system: Mac, input: Reader): void {
    const [edition, length, place] = [readEdition(input), input.uint(4), input.uint(2)];
    if (length > LONGEST_DOCUMENT) throw new Malformed("document too long");
    const piece = input.bytes(Math.max(0, Math.min(PIECE, length - place * PIECE)));
    const fetch = this.fetchOf(system, edition);
    if (fetch?.pieces.length !== place) return;
    fetch.pieces.push(Buffer.from(piece));
    fetch.pause = Retry.first;
    if (fetch.pieces.length >= fetch.asked) fetch.retryAt = -Infinity;
    if (fetch.pieces.length * PIECE < length) return;
    const { held, fetching } = this.shelfOf(system);
    fetching.delete(edition.code);
    held.set(edition.code, { ...edition, octets: Buffer.concat(fetch.pieces) });
    this.read.delete(edition.code);
  }

  /** Asks for what is missing. */
  flush(now: number): void {
    for (const [system, { fetching }] of this.shelves) {
      for (const fetch of fetching.values()) {
        if (now < fetch.retryAt) continue;
        const body = writeEdition(new Writer(), fetch).uint(2, fetch.pieces.length).finish();
        this.outlet.send(system, { type: "piece-request", body });
        fetch.asked = fetch.pieces.length + PIECES_PER_REQUEST;
        fetch.retryAt = now + fetch.pause;
        fetch.pause = Math.min(2 * fetch.pause, Retry.slowest);
      }
    }
  }

  private shelfOf(system: Mac): Shelf {
    const shelf = this.shelves.get(system) ?? { held: new Map(), fetching: new Map() };
    this.shelves.set(system, shelf);
    return shelf;
  }

  /** The fetch of this edition, begun if need be. Undefined if the edition is here already. */
  private fetchOf(system: Mac, edition: Edition): Fetch | undefined {
    const { held, fetching } = this.shelfOf(system);
    const { code, digest } = edition;
    if (code >= MOST_TOPICS) throw new Malformed("topic out of range");
    if (held.get(code)?.digest === digest) fetching.delete(code);
    else if (fetching.get(code)?.digest !== digest)
      fetching.set(code, { ...edition, pieces: [], asked: 0, retryAt: -Infinity, pause: Retry.first });
    return fetching.get(code);
  }

  private readAll<T>(topic: Topic<T>): Map<Mac, T> {
    const values = new Map<Mac, T>();
    for (const [system, { held }] of [...this.shelves].sort(([a], [b]) => (a < b ? -1 : 1))) {
      const document = held.get(topic.code);
      if (document === undefined) continue;
      if (document.value === undefined) {
        document.value = parse(topic, document.octets);
        if (document.value === null) this.unreadable++;
      }
      if (document.value !== null) values.set(system, document.value as T);
    }
    return values;
  }
}
