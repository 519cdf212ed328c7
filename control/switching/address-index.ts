import type { Address, FdbBatch } from "../base/model/fdb.js";
import { macOfNumber, macToNumber } from "../base/wire/mac.js";
import { Column, NO_ROW, Rows } from "./columns.js";

/** A hash table that gives each (MAC, VLAN) a row number. */
export class AddressIndex {
  private readonly rows = new Rows();
  private readonly macs = new Column(Float64Array);
  /** 0 marks a free row. */
  private readonly vlans = new Column(Uint16Array);
  private readonly next = new Column(Uint32Array);
  private buckets = new Uint32Array(16);

  get size(): number {
    return this.rows.size;
  }

  get lastRow(): number {
    return this.rows.last;
  }

  find({ mac, vlan }: Address): number {
    const number = macToNumber(mac);
    let row = this.buckets[this.bucketOf(number, vlan)] ?? NO_ROW;
    while (row !== NO_ROW && (this.macs.get(row) !== number || this.vlans.get(row) !== vlan)) {
      row = this.next.get(row);
    }
    return row;
  }

  /** The address must not be in the index. */
  add({ mac, vlan }: Address): number {
    this.reserve(1);
    const row = this.rows.take();
    this.macs.set(row, macToNumber(mac));
    this.vlans.set(row, vlan);
    this.link(row);
    return row;
  }

  /** None may be in the index. They get rows that follow each other, of which it returns the first. */
  addAll({ macs, vlans }: FdbBatch): number {
    this.reserve(macs.length);
    const first = this.rows.takeRun(macs.length);
    this.macs.setAll(first, macs);
    this.vlans.setAll(first, vlans);
    for (let row = first; row <= this.rows.last; row++) this.link(row);
    return first;
  }

  /** Makes room for so many more addresses. */
  reserve(count: number): void {
    let { length } = this.buckets;
    if (this.size + count <= length) return;
    while (this.size + count > length) length *= 4;
    this.buckets = new Uint32Array(length);
    this.forEach((row) => this.link(row));
  }

  remove(row: number): void {
    const bucket = this.bucketOf(this.macs.get(row), this.vlans.get(row));
    let before = this.buckets[bucket] ?? NO_ROW;
    if (before === row) {
      this.buckets[bucket] = this.next.get(row);
    } else {
      while (this.next.get(before) !== row) before = this.next.get(before);
      this.next.set(before, this.next.get(row));
    }
    this.vlans.set(row, 0);
    this.rows.giveBack(row);
  }

  vlanOf(row: number): number {
    return this.vlans.get(row);
  }

  addressOf(row: number): Address {
    return { mac: macOfNumber(this.macs.get(row)), vlan: this.vlans.get(row) };
  }

  forEach(visit: (row: number) => void): void {
    for (let row = 1; row <= this.rows.last; row++) if (this.vlans.get(row) !== 0) visit(row);
  }

  private link(row: number): void {
    const bucket = this.bucketOf(this.macs.get(row), this.vlans.get(row));
    this.next.set(row, this.buckets[bucket] ?? NO_ROW);
    this.buckets[bucket] = row;
  }

  private bucketOf(mac: number, vlan: number): number {
    const low = Math.imul(mac >>> 0, 0x9e3779b1);
    const mixed = Math.imul(low ^ (low >>> 15) ^ (mac / 2 ** 32) ^ (vlan << 16), 0x85ebca6b);
    return (mixed ^ (mixed >>> 16)) & (this.buckets.length - 1);
  }
}
