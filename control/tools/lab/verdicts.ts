/** What the systems of a lab have concluded about each other, read from their logs. */
import type { Xlag } from "./xlag.js";

/** `loss` is a peer link's: the step before a verdict, which a ring may never need. */
const PATTERNS = {
  dead: /system (\S+) is dead/,
  "split-brain": /system (\S+) answers the keepalive but not/,
  unknown: /system (\S+) is silent on the peer link/,
  loss: /lost neighbour (\S+): it (?:does not answer|sends no)|system (\S+) has left the sync/,
};

export interface Finding {
  kind: keyof typeof PATTERNS;
  by: Xlag;
  about: Xlag | undefined;
  /** As `Date.now()`. */
  time: number;
}

export function macOf(system: Xlag): string {
  return (system.config.system as { mac: string }).mac;
}

/** What the systems have logged against each other since a `Date.now()`. */
export function findings(systems: readonly Xlag[], since = 0): Finding[] {
  const found = systems.flatMap((by) =>
    [...by.daemon.log().matchAll(/"time":(\d+),.*"msg":"(.*)"/g)].flatMap(([, time, message = ""]) =>
      Number(time) < since
        ? []
        : Object.entries(PATTERNS).flatMap(([kind, pattern]) => {
            const mac = pattern.exec(message)?.slice(1).find(Boolean);
            const about = systems.find((system) => macOf(system) === mac);
            return mac === undefined
              ? []
              : [{ kind: kind as Finding["kind"], by, about, time: Number(time) }];
          }),
    ),
  );
  return found.sort((a, b) => a.time - b.time);
}

export function describeFinding({ kind, by, about, time }: Finding): string {
  return `${new Date(time).toISOString().slice(11, 23)} ${by.label} of ${about?.label}: ${kind}`;
}
