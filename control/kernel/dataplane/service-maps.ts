/** Service-ID maps, each under a number of its own, so that a classifier changes from one to another at once. */
import type { BpfMap } from "../linux/bpf-map.js";
import { u16 } from "../linux/bytes.js";
import { Place } from "./layout.js";

type ServiceMap = ReadonlyMap<number, number>;

export class ServiceMaps {
  private readonly numbers = new Map<ServiceMap, number>();
  private readonly written: Set<number>;

  constructor(private readonly map: BpfMap) {
    this.written = new Set(map.keys().map(numberIn));
  }

  numberOf(services: ServiceMap | null): number {
    if (services === null || services.size === 0) return 0;
    return this.numbers.get(services) ?? this.write(services);
  }

  /** Deletes the maps that no classifier names any more. */
  keepOnly(inUse: () => Set<number>): void {
    if (this.written.size === 0) return;
    const kept = inUse();
    const unused = [...this.written].filter((number) => !kept.has(number));
    if (unused.length === 0) return;
    for (const key of this.map.keys()) if (!kept.has(numberIn(key))) this.map.delete(key);
    for (const number of unused) this.written.delete(number);
    for (const [services, number] of this.numbers) if (!kept.has(number)) this.numbers.delete(services);
  }

  private write(services: ServiceMap): number {
    let number = 1;
    while (this.written.has(number)) number++;
    this.written.add(number);
    this.numbers.set(services, number);
    const key = Place.blank("service_key");
    for (const [service, conversation] of services) {
      key.set({ service_map: number, service });
      this.map.update(key.bytes, u16(conversation));
    }
    return number;
  }
}

function numberIn(key: Buffer): number {
  return Place.of("service_key", key).get("service_map");
}
