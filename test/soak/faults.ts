import { setTimeout as sleep } from "node:timers/promises";
import type { Cable, Portal, Xlag } from "../../control/tools/lab/index.js";

/** Picks one of `items`. */
export type Choose = <T>(items: readonly T[]) => T;

export interface Fault {
  name: string;
  /** Breaks something, leaves it so for `hold` milliseconds, and mends it. */
  inject(hold: number): Promise<void>;
}

function during(name: string, begin: () => unknown, end: () => unknown): Fault {
  return {
    name,
    async inject(hold) {
      await begin();
      await sleep(hold);
      await end();
    },
  };
}

function cutting(name: string, cables: readonly Cable[]): Fault {
  return during(
    name,
    () => cables.forEach((cable) => cable.cut()),
    () => cables.forEach((cable) => cable.restore()),
  );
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
    cutting(`cut ${describe(peerLink)}`, [peerLink]),
    cutting(`isolate ${system.label}`, portal.peerLinksOf(system)),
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
    ),
    during(
      `kill ${mortal.label}`,
      () => mortal.daemon.end("SIGKILL"),
      () => mortal.start(),
    ),
    during(
      `stop ${mortal.label}`,
      () => mortal.stop(),
      () => mortal.start(),
    ),
    during(
      `freeze ${system.label}`,
      () => system.daemon.signal("SIGSTOP"),
      () => system.daemon.signal("SIGCONT"),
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
