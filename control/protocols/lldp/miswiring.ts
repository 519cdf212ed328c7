/** Finds LAGs whose members are cabled to unrelated systems. */
import type { Agent } from "./agent.js";

export interface Warning {
  lag: string;
  message: string;
}

function chassisOf(agent: Agent): string[] {
  return agent.neighbors.current().map(({ pdu }) => pdu["chassis-id"]);
}

/** Different chassis are as they should be when they present one LACP System ID, as a multi-chassis partner does. */
function leadApart(a: Agent, b: Agent): boolean {
  const partner = a.membership?.partner;
  if (partner && partner === b.membership?.partner) return false;
  return !chassisOf(a).some((chassis) => chassisOf(b).includes(chassis));
}

function destination(agent: Agent): string {
  const names = agent.neighbors.current().map(({ pdu }) => pdu["system-name"] ?? pdu["chassis-id"]);
  return `${agent.name} to ${names.join(" and ")} (LACP partner ${agent.membership?.partner ?? "none"})`;
}

export function miswiredLags(agents: Iterable<Agent>): Warning[] {
  const lags = new Map<string, Agent[]>();
  for (const agent of agents) {
    const { lag } = agent.settings;
    if (lag !== null && chassisOf(agent).length > 0) lags.set(lag, [...(lags.get(lag) ?? []), agent]);
  }
  return [...lags]
    .filter(([, members]) => members.some((a) => members.some((b) => leadApart(a, b))))
    .map(([lag, members]) => ({
      lag,
      message: `the members lead to different neighbours that are not one LACP system: ${members.map(destination).join(", ")}`,
    }));
}
