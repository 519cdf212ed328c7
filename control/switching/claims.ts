import { Column, Names, NO_ROW, Rows } from "./columns.js";

/** For each address, a list of who says that it is where. An owner has at most one claim on an address. */
export class Claims {
  /** Each claim notes the epoch in which it was last made. */
  epoch = 0;
  readonly ports = new Names();
  readonly owners = new Names();
  private readonly rows = new Rows();
  private readonly heads = new Column(Uint32Array);
  private readonly links = new Column(Uint32Array);
  private readonly owner = new Column(Uint8Array);
  private readonly port = new Column(Uint16Array);
  private readonly moves = new Column(Uint32Array);
  private readonly epochs = new Column(Uint32Array);

  get size(): number {
    return this.rows.size;
  }

  first(address: number): number {
    return this.heads.get(address);
  }

  next(claim: number): number {
    return this.links.get(claim);
  }

  ownerOf(claim: number): string {
    return this.owners.nameOf(this.owner.get(claim));
  }

  portOf(claim: number): string {
    return this.ports.nameOf(this.port.get(claim));
  }

  movesOf(claim: number): number {
    return this.moves.get(claim);
  }

  epochOf(claim: number): number {
    return this.epochs.get(claim);
  }

  find(address: number, owner: string): number {
    const wanted = this.owners.find(owner);
    if (wanted === NO_ROW) return NO_ROW;
    let claim = this.first(address);
    while (claim !== NO_ROW && this.owner.get(claim) !== wanted) claim = this.next(claim);
    return claim;
  }

  setPort(claim: number, port: string): void {
    const before = this.port.get(claim);
    this.port.set(claim, this.ports.acquire(port));
    if (before !== NO_ROW) this.ports.release(before);
  }

  put(address: number, owner: string, port: string, moves: number): void {
    let claim = this.find(address, owner);

    if (claim === NO_ROW) {
      claim = this.rows.take();
      this.owner.set(claim, this.owners.acquire(owner));
      this.links.set(claim, this.first(address));
      this.heads.set(address, claim);
      this.port.set(claim, NO_ROW);
    }
    this.setPort(claim, port);
    this.moves.set(claim, moves);
    this.epochs.set(claim, this.epoch);
  }

  /** Gives each of `count` addresses from `firstAddress` on, which have no claims, one that has never moved. */
  putFirst(firstAddress: number, count: number, owner: string, port: string): void {
    const first = this.rows.takeRun(count);
    this.owner.fill(first, count, this.owners.acquire(owner, count));
    this.port.fill(first, count, this.ports.acquire(port, count));
    this.epochs.fill(first, count, this.epoch);
    for (let at = 0; at < count; at++) this.heads.set(firstAddress + at, first + at);
  }

  /** Returns whether the owner had a claim. */
  remove(address: number, owner: string): boolean {
    const claim = this.find(address, owner);
    if (claim === NO_ROW) return false;
    let before = this.first(address);
    if (before === claim) {
      this.heads.set(address, this.next(claim));
    } else {
      while (this.next(before) !== claim) before = this.next(before);
      this.links.set(before, this.next(claim));
    }
    this.owners.release(this.owner.get(claim));
    this.ports.release(this.port.get(claim));
    this.rows.giveBack(claim);
    return true;
  }
}
