/** What is wrong with peer links that have carrier: they flap, or a hop in them is too narrow. */
import type { Effect, Notice, PathMtu, ProbeTarget } from "../../base/model/events.js";
import { keep } from "../../base/model/keep.js";
import type { PortalDecisions } from "../protocol.js";
import { FlapDamper } from "./flap-damper.js";

interface Watched {
  readonly damper: FlapDamper;
  /** Whom it probed when it last worked. */
  probed: readonly ProbeTarget[];
}

/** Stands between a portal protocol and its system: the protocol takes a link that is resting for down. */
export class PeerLinkWatch {
  private readonly links = new Map<string, Watched>();
  private narrowPaths: readonly PathMtu[] = [];
  private neededMtu = 0;
  private mtuProblems: string[] = [];
  private last: { given: PortalDecisions; amended: PortalDecisions } | undefined;
  private resting: readonly string[] = [];
  private notices: Notice[] = [];

  isResting(link: string): boolean {
    return this.resting.includes(link);
  }

  /** Ends the rests that are over. */
  advance(now: number): void {
    if (now < this.deadline()) return;
    this.resting = this.resting.filter((link) => now < this.restUntil(link));
    this.last = undefined;
  }

  deadline(): number {
    return Math.min(...this.resting.map((link) => this.restUntil(link)));
  }

  /** Learns from the protocol's decisions, and adds the probes that tell others to keep off a resting link. */
  review(names: readonly string[], given: PortalDecisions, now: number): PortalDecisions {
    const { last } = this;
    if (last?.given === given) return last.amended;
    for (const name of this.links.keys()) if (!names.includes(name)) this.links.delete(name);
    for (const name of names) this.observe(name, given, now);
    const probes = [
      ...given.probes.filter(({ link }) => !this.isResting(link)),
      ...this.resting
        .flatMap((link) => this.links.get(link)?.probed ?? [])
        .map((probe) => ({ ...probe, shunned: true })),
    ];
    const amended =
      this.resting.length === 0 ? given : { ...given, probes: keep(last?.amended.probes, probes) };
    this.last = { given, amended };
    return amended;
  }

  setNarrowPaths(paths: readonly PathMtu[]): void {
    this.narrowPaths = paths;
    this.reviewMtus();
  }

  /** What a peer link must carry for the largest frame of any port. */
  setNeededMtu(mtu: number): void {
    if (mtu === this.neededMtu) return;
    this.neededMtu = mtu;
    this.reviewMtus();
  }

  flush(): Effect[] {
    return this.notices.splice(0).map((notice) => ({ kind: "notice", ...notice }));
  }

  warnings(): string[] {
    const flapping = this.resting.map(
      (link) => `peer link ${link} flaps, and is kept out of use for a few seconds`,
    );
    return [...flapping, ...this.mtuProblems];
  }

  private restUntil(link: string): number {
    return this.links.get(link)?.damper.restUntil ?? -Infinity;
  }

  private observe(name: string, { peers, probes }: PortalDecisions, now: number): void {
    const watched = this.links.get(name) ?? { damper: new FlapDamper(), probed: [] };
    this.links.set(name, watched);
    const working = peers.some(({ via }) => via === name);
    if (working) watched.probed = probes.filter(({ link }) => link === name);
    if (!watched.damper.observe(working, now)) return;
    const { losses, restUntil } = watched.damper;
    this.resting = [...new Set([...this.resting, name])];
    const message = `flapping: lost ${losses} times, so it is not used for ${Math.round(restUntil - now) / 1000} s`;
    this.notices.push({ level: "warn", subject: name, message });
  }

  private reviewMtus(): void {
    const problems = this.narrowPaths
      .filter(({ mtu }) => mtu < this.neededMtu)
      .map(
        ({ link, interface: name, system, mtu }) =>
          `peer link ${link}${name === link ? "" : ` (${name})`} reaches ${system} only up to MTU ${mtu}, ` +
          `so full frames are lost; raise the MTU of every hop and of the far end to ${this.neededMtu}`,
      );
    for (const message of problems)
      if (!this.mtuProblems.includes(message))
        this.notices.push({ level: "warn", subject: "portal", message });
    this.mtuProblems = problems;
  }
}
