/**
 * Notices addresses that keep moving between ports, and slows them down.
 *
 * A failover or a migration moves an address once, or a few times. Only a longer run of moves is damped.
 */
import type { Notice } from "../base/model/events.js";
import { type Address, addressKey, type FdbChange, type FdbEntry } from "../base/model/fdb.js";

/** This many moves, with no pause of CALM milliseconds between them, make an address flap. */
const MOVES_TO_FLAP = 8;
const CALM = 2000;
/** A flapping address moves at most once in this time. */
const DAMPING = 500;
/** Long enough for the other systems to hear of a move. */
const DOUBT = 100;
/** Further addresses move undamped until some of these are calm. */
const MOST_WATCHED = 4096;
const MOST_SHOWN = 32;
/** A loop makes every address flap, so the log names one for each pair of ports in this time. */
const NOTICE_INTERVAL = 10_000;

export interface Flap extends Address {
  /** The two ports that it last moved between, in the order of their names. */
  ports: [string, string];
}

interface Watched extends Flap {
  moves: number;
  triedAt: number;
  movedAt: number;
  /** The port of the last move that was held back. */
  deferred: string | null;
  /** When the address is forgotten, after such a move was made late. */
  forgetAt: number;
}

export function flapText({ mac, vlan, ports }: Flap): string {
  return `${mac} in VLAN ${vlan} is flapping between ${ports[0]} and ${ports[1]}`;
}

export class Flaps {
  /** When `takeDue` next has work. */
  deadline = Infinity;
  private readonly watched = new Map<string, Watched>();
  private readonly quietUntil = new Map<string, number>();

  constructor(private readonly notify: (notice: Notice) => void) {}

  /** An address on the port `from` was seen on another. Returns whether it may move now. */
  admits({ mac, vlan, port }: FdbEntry, from: string, now: number): boolean {
    const key = addressKey({ mac, vlan });
    const known = this.watched.get(key);
    if (known === undefined && this.watched.size >= MOST_WATCHED) return true;
    const { moves, movedAt } = known && now < known.triedAt + CALM ? known : { moves: 0, movedAt: now };
    const damped = moves >= MOVES_TO_FLAP && now < movedAt + DAMPING;
    const watched: Watched = {
      mac,
      vlan,
      ports: from < port ? [from, port] : [port, from],
      moves: moves + 1,
      triedAt: now,
      movedAt: damped ? movedAt : now,
      deferred: damped ? port : null,
      forgetAt: Infinity,
    };
    this.watched.set(key, watched);
    this.deadline = Math.min(this.deadline, damped ? movedAt + DAMPING : now + CALM);
    if (watched.moves === MOVES_TO_FLAP) this.report(watched, now);
    return !damped;
  }

  /**
   * A move that was held back is made late, since the station may have spoken there for the last time. It may as
   * well have spoken last on the other port, which is never reported. So unless it moves again it is then forgotten,
   * and frames to it flood. The move comes first because it makes the other systems let go of the address.
   */
  takeDue(now: number): FdbChange[] {
    if (now < this.deadline) return [];
    const due: FdbChange[] = [];
    let next = Infinity;
    for (const [key, watched] of this.watched) {
      const { mac, vlan, deferred, movedAt, triedAt } = watched;
      if (deferred !== null && now >= movedAt + DAMPING) {
        due.push({ mac, vlan, port: deferred });
        Object.assign(watched, { deferred: null, movedAt: now, forgetAt: now + DOUBT });
      } else if (now >= watched.forgetAt) {
        due.push({ mac, vlan, port: null });
        watched.forgetAt = Infinity;
      }
      if (now >= triedAt + CALM) this.watched.delete(key);
      else
        next = Math.min(
          next,
          watched.forgetAt,
          watched.deferred === null ? triedAt + CALM : movedAt + DAMPING,
        );
    }
    // One pass serves many addresses.
    this.deadline = Math.max(next, now + DAMPING / 10);
    for (const [ports, until] of this.quietUntil) if (now >= until) this.quietUntil.delete(ports);
    return due;
  }

  /** The ports between which the address is flapping, if it is. */
  portsOf(address: Address): Flap["ports"] | undefined {
    const watched = this.watched.size > 0 ? this.watched.get(addressKey(address)) : undefined;
    return watched !== undefined && watched.moves >= MOVES_TO_FLAP ? watched.ports : undefined;
  }

  /** The first few addresses that are flapping. */
  view(): Flap[] {
    const flapping = [...this.watched.values()].filter(({ moves }) => moves >= MOVES_TO_FLAP);
    return flapping.slice(0, MOST_SHOWN).map(({ mac, vlan, ports }) => ({ mac, vlan, ports }));
  }

  private report(flap: Flap, now: number): void {
    const ports = JSON.stringify(flap.ports);
    if (now < (this.quietUntil.get(ports) ?? now)) return;
    this.quietUntil.set(ports, now + NOTICE_INTERVAL);
    const message = `${flapText(flap)}; look for a loop, or for two stations with this address`;
    this.notify({ level: "warn", subject: "fdb", message });
  }
}
