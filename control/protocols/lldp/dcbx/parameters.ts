/** The parameters that DCBX passes, and which of them a port can run. */

/** There are this many priorities, and at most this many traffic classes. */
export const PRIORITIES = 8;
export const EACH_PRIORITY: readonly number[] = [0, 1, 2, 3, 4, 5, 6, 7];

/** Transmission selection algorithms. */
export const ALGORITHM_CODES = { strict: 0, "credit-based-shaper": 1, ets: 2, vendor: 255 } as const;
/** A number is a reserved code. */
export type Algorithm = keyof typeof ALGORITHM_CODES | number;

export const SELECTOR_CODES = { ethertype: 1, tcp: 2, udp: 3, port: 4, dscp: 5 } as const;
export type Selector = keyof typeof SELECTOR_CODES | number;

/** Each table has eight entries. */
export interface EtsTables {
  /** The traffic class of each priority. */
  "priority-classes": number[];
  /** Percent for each traffic class. */
  bandwidth: number[];
  algorithms: Algorithm[];
}

export interface EtsAbilities {
  classes: number;
  "credit-based-shaper": boolean;
}

export interface EtsConfiguration extends EtsTables, EtsAbilities {
  willing: boolean;
}

export interface PfcConfiguration {
  willing: boolean;
  "macsec-bypass": boolean;
  /** How many traffic classes can use PFC at once. */
  capability: number;
  priorities: number[];
}

export interface Application {
  selector: Selector;
  protocol: number;
  priority: number;
}

export function priorityMask(priorities: readonly number[]): number {
  return priorities.reduce((mask, priority) => mask | (1 << priority), 0);
}

export function prioritiesIn(mask: number): number[] {
  return EACH_PRIORITY.filter((priority) => mask & (1 << priority));
}

/** What a bandwidth table means on its own: a class with a share uses ETS. */
export function algorithmsFor(bandwidth: readonly number[]): Algorithm[] {
  return bandwidth.map((share) => (share > 0 ? "ets" : "strict"));
}

/** Why a port with these abilities cannot run these tables, or null. */
export function etsFault(tables: EtsTables, abilities: EtsAbilities): string | null {
  const lacking = `but the port has ${abilities.classes} classes, numbered from 0`;
  for (const [priority, trafficClass] of tables["priority-classes"].entries()) {
    if (trafficClass >= abilities.classes)
      return `priority ${priority} maps to class ${trafficClass}, ${lacking}`;
  }
  let total = 0;
  for (const [trafficClass, algorithm] of tables.algorithms.entries()) {
    const share = tables.bandwidth[trafficClass] ?? 0;
    if (share > 0 && trafficClass >= abilities.classes)
      return `class ${trafficClass} has bandwidth, ${lacking}`;
    if (algorithm === "ets") total += share;
    else if (algorithm !== "strict" && !(algorithm === "credit-based-shaper" && abilities[algorithm])) {
      return `class ${trafficClass} uses the algorithm ${algorithm}, which the port lacks`;
    }
  }
  if (tables.algorithms.includes("ets") && total !== 100) {
    return `the bandwidth of the ETS classes totals ${total}%, not 100%`;
  }
  return null;
}

/** Why a port cannot pause these priorities, or null. Without ETS tables, each priority is a class of its own. */
export function pfcFault(priorities: readonly number[], capability: number, ets?: EtsTables): string | null {
  const classes = new Set(priorities.map((priority) => ets?.["priority-classes"][priority] ?? priority));
  return classes.size > capability
    ? `PFC on ${classes.size} classes, but the port can pause ${capability}`
    : null;
}
