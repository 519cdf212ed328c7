/** Passes `clear fdb` on to the other systems. */
import * as z from "zod";
import type { Board, Topic } from "../channel/documents.js";

/** How long a request stays published, in milliseconds: long enough to outlast a burst of loss or a restart. */
const LIFETIME = 5000;
const MOST_REQUESTS = 64;

/** With neither a LAG nor a system, it is about every port. */
const scope = z.object({
  lag: z.int().optional(),
  /** The single ports, local LAGs and host interfaces of this system. */
  system: z.string().optional(),
  vlan: z.int().optional(),
});
export type ClearScope = z.output<typeof scope>;

const request = scope.extend({ id: z.number() });
type Request = z.output<typeof request>;

const CLEARS: Topic<Request[]> = { code: 3, schema: z.array(request).max(MOST_REQUESTS) };

export class Clears {
  private own: { request: Request; until: number }[] = [];
  private documents: unknown;
  /** The requests that have been carried out, and when. They outlast the loss of the system that asked. */
  private readonly done = new Map<number, number>();

  constructor(
    private readonly board: Board,
    private readonly random: () => number,
  ) {}

  get deadline(): number {
    return this.own[0]?.until ?? Infinity;
  }

  /** More requests than fit become one for everything. */
  ask(wanted: ClearScope, now: number): void {
    const id = this.random();
    const until = now + LIFETIME;
    if (this.own.length < MOST_REQUESTS) this.publish([...this.own, { request: { ...wanted, id }, until }]);
    else this.publish([{ request: { id }, until }]);
  }

  /** What the other systems have asked for since the last call. */
  take(now: number): ClearScope[] {
    if (now >= this.deadline) this.publish(this.own.filter(({ until }) => until > now));
    const documents = this.board.documents(CLEARS);
    if (documents === this.documents) return [];
    this.documents = documents;
    const requests = [...documents.values()].flat();
    const fresh = requests.filter(({ id }) => !this.done.has(id));
    for (const { id } of requests) this.done.set(id, now);
    for (const [id, at] of this.done) if (now > at + LIFETIME) this.done.delete(id);
    return fresh;
  }

  private publish(own: Clears["own"]): void {
    this.own = own;
    this.board.publish(
      CLEARS,
      own.map(({ request }) => request),
    );
  }
}
