import { setTimeout as sleep } from "node:timers/promises";
import type { Cable, Portal, Xlag } from "../../control/tools/lab/index.js";
import type { Finding } from "../../control/tools/lab/verdicts.js";

/** A daemon that is away for less than this many milliseconds certainly keeps its lease. */
const LEASE = 2700;

/** Picks one of `items`. */
export type Choose = <T>(items: readonly T[]) => T;

export interface Fault {
  name: string;
  /** Breaks something, leaves it so for `hold` milliseconds, and mends it. */
  inject(hold: number): Promise<void>;
  /** Whether it is a true cause of the finding, having lasted for `duration` milliseconds. By default it is not. */
  explains?: (finding: Finding, duration: number) => boolean;
}

function during(name: string, begin: () => unknown, end: () => unknown, explains?: Fault["explains"]): Fault {
  return {
    name,
    explains,
    async inject(hold) {
      await begin();
      await sleep(hold);
      await end();
    },
  };
}

function cutting(name: string, cables: readonly Cable[], explains?: Fault["explains"]): Fault {
  return during(
    name,
    () => cables.forEach((cable) => cable.cut()),
    () => cables.forEach((cable) => cable.restore()),
    explains,
  );
}

/** The system is cut off from the others, and alive. */
function parting(system: Xlag): Fault["explains"] {
  return ({ kind, by, about }) => (kind === "loss" || kind === "split-brain") && [by, about].includes(system);
}

/** The system forwards no more once it has been away for `after` milliseconds. It then loses the others itself. */
function ending(system: Xlag, after: number): Fault["explains"] {
  return ({ kind, by, about }, duration) =>
    duration >= after &&
    (kind === "loss" ? [by, about].includes(system) : kind === "dead" && about === system);
}

function describe({ near, far }: Cable): string {
  return `${near.namespace.label}-${far.namespace.label}`;
}

async function command(system: Xlag, name: string): Promise<void> {
  const { status, stderr } = await system.cli(name);
  if (status !== 0) throw new Error(`xlag ${name} failed: ${stderr}`);
}

/** `spared` keeps its daemon, so that a leak has time to show in it. */
export function randomFault(portal: Portal, spared: Xlag, choose: Choose): Fault {
  const system = choose(portal.systems);
  const mortal = choose(portal.systems.filter((other) => other !== spared));
  const link = choose(choose(portal.partners).links);
  const peerLink = choose(portal.peerLinks);
  const flap = cutting("", [link]);
  return choose([
    cutting(`cut ${describe(link)}`, [link]),
    cutting(
      `cut ${describe(peerLink)}`,
      [peerLink],
      portal.sync ? parting(peerLink.near.namespace as Xlag) : ({ kind }) => kind === "loss",
    ),
    cutting(`isolate ${system.label}`, portal.peerLinksOf(system), parting(system)),
    {
      name: `flap ${describe(link)}`,
      async inject(hold) {
        for (let flaps = 0; flaps < 5; flaps++) await flap.inject(hold / 50).then(() => sleep(hold / 10));
      },
    },
    during(
      `power off ${mortal.label}`,
      () => mortal.die(),
      () => mortal.revive(),
      ending(mortal, 0),
    ),
    during(
      `kill ${mortal.label}`,
      () => mortal.daemon.end("SIGKILL"),
      () => mortal.start(),
      ending(mortal, LEASE),
    ),
    during(
      `stop ${mortal.label}`,
      () => mortal.stop(),
      () => mortal.start(),
      ({ kind, about }) => kind === "loss" && about === mortal,
    ),
    during(
      `freeze ${system.label}`,
      () => system.daemon.signal("SIGSTOP"),
      () => system.daemon.signal("SIGCONT"),
      ending(system, LEASE),
    ),
    during(
      `drain ${system.label}`,
      () => command(system, "drain"),
      () => command(system, "undrain"),
    ),
    during(
      `reload ${system.label}`,
      () => system.reload({ lags: { left: { vlans: [10, 20] } } }),
      () => system.reload({ lags: { left: { vlans: [10] } } }),
    ),
  ]);
}
