/** A slow hop with a tail-drop queue, in one direction of a cable. Times are in milliseconds. */

export interface Bottleneck {
  /** Mbit/s. */
  rate: number;
  /** The most frames that wait. */
  frames: number;
}

export class Queue {
  /** When each waiting frame will have left. */
  readonly #departures: number[] = [];

  isFull({ frames }: Bottleneck, now: number): boolean {
    while ((this.#departures[0] ?? Infinity) <= now) this.#departures.shift();
    return this.#departures.length >= frames;
  }

  /** Returns when the frame will have left, or null if there is no room. */
  offer(bottleneck: Bottleneck, octets: number, now: number): number | null {
    if (this.isFull(bottleneck, now)) return null;
    const departure = (this.#departures.at(-1) ?? now) + sendingTime(bottleneck, octets);
    this.#departures.push(departure);
    return departure;
  }
}

export function sendingTime({ rate }: Bottleneck, octets: number): number {
  return (8 * octets) / (1000 * rate);
}
