/**
 * Asks the other systems' data planes whether they are alive. It counts unanswered probes and not time, so
 * a stall of this daemon blames nobody.
 */
import { isDeepStrictEqual } from "node:util";
import type { Event, ProbeTarget } from "../model/events.js";
import type { ForwardingState } from "../model/forwarding.js";
import { encodeEthernet, EtherType } from "../wire/ethernet.js";
import type { Mac } from "../wire/mac.js";
import { encodePeerHeader } from "../wire/peer-link.js";

/** A verdict of death is repeated after this many further misses, in case the system has lost it. */
const REPEAT_VERDICT = 200;
const ECHOES_PER_ROUND = 256;
const SOURCE = { start: 6, end: 12 };

/** A socket that receives echoes and nothing else. */
export interface ProbeSocket {
  sendBatch(frames: readonly Buffer[]): number;
  receive(budget: number): Buffer[];
}

interface Subject extends ProbeTarget {
  probe: Buffer;
  /** Probes sent since the last echo. */
  unanswered: number;
  /** Null until there is evidence either way. */
  alive: boolean | null;
}

interface Path {
  interfaces: string[];
  subjects: Subject[];
  probes: Buffer[];
}

function probeFrame(state: ForwardingState, system: Mac): Buffer {
  return encodeEthernet(
    {
      destination: system,
      source: state.system,
      vlan: state.portal?.syncVlan ?? null,
      etherType: EtherType.peerLink,
      payload: encodePeerHeader({ kind: "probe", hops: 0, origin: 0, target: 0, vlan: 0, mask: 0 }),
    },
    7,
  );
}

/** The interface of that name, or the distributing members of the LAG. */
function interfacesOf(state: ForwardingState, link: string): string[] {
  const port = state.ports.find(({ name }) => name === link);
  if (port?.kind !== "lag") return [link];
  return port.localLinks.choices.flatMap((egress) => ("member" in egress ? [egress.member] : []));
}

/** An echo comes from the address that its probe went to, and goes to the one that it came from. */
function answers(echo: Buffer, probe: Buffer): boolean {
  return (
    echo.compare(probe, 0, SOURCE.start, SOURCE.start, SOURCE.end) === 0 &&
    echo.compare(probe, SOURCE.start, SOURCE.end, 0, SOURCE.start) === 0
  );
}

export class Prober {
  private paths: Path[] = [];
  private seen: [readonly ProbeTarget[], ForwardingState] | null = null;

  constructor(
    private readonly socketOf: (name: string) => ProbeSocket | undefined,
    private readonly post: (event: Event) => void,
  ) {}

  get idle(): boolean {
    return this.paths.length === 0;
  }

  update(targets: readonly ProbeTarget[], state: ForwardingState): void {
    if (this.seen?.[0] === targets && this.seen[1] === state) return;
    this.seen = [targets, state];
    const before = this.paths.flatMap((path) => path.subjects);
    const subjectFor = ({ link, system }: ProbeTarget): Subject => {
      const probe = probeFrame(state, system);
      const known = before.find((old) => old.link === link && isDeepStrictEqual(old.probe, probe));
      return known ?? { link, system, probe, unanswered: 0, alive: null };
    };
    this.paths = [...new Set(targets.map(({ link }) => link))].map((link) => {
      const subjects = targets.filter((target) => target.link === link).map(subjectFor);
      return { interfaces: interfacesOf(state, link), subjects, probes: subjects.map(({ probe }) => probe) };
    });
  }

  /** Collects the echoes of earlier rounds, gives verdicts, and probes again. */
  round(misses: number): void {
    for (const { interfaces, subjects, probes } of this.paths) {
      const sockets = interfaces.map(this.socketOf);
      const echoes = sockets.flatMap((socket) => socket?.receive(ECHOES_PER_ROUND) ?? []);
      for (const subject of subjects) {
        if (echoes.some((echo) => answers(echo, subject.probe))) {
          subject.unanswered = 0;
          if (subject.alive !== true) this.report(subject, true);
        } else if (subject.unanswered >= misses) {
          if (subject.alive !== false || subject.unanswered % REPEAT_VERDICT === 0)
            this.report(subject, false);
        }
        subject.unanswered++;
      }
      for (const socket of sockets) socket?.sendBatch(probes);
    }
  }

  private report(subject: Subject, alive: boolean): void {
    subject.alive = alive;
    this.post({ kind: "liveness", link: subject.link, system: subject.system, alive });
  }
}
