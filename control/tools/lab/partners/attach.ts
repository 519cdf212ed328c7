import { Cable, type Socket } from "../cable.js";
import type { Lab } from "../lab.js";
import { Namespace } from "../namespace.js";
import { waitFor } from "../wait.js";
import { Xlag } from "../xlag.js";
import { Bond } from "./bond.js";
import { OpenVswitch } from "./open-vswitch.js";
import type { Partner, PartnerOptions } from "./partner.js";
import { Team } from "./team.js";
import { XlagPartner } from "./xlag-partner.js";

const FOREIGN = { ovs: OpenVswitch, bond: Bond, team: Team };

/** A bond and a team need a kernel that has those drivers. */
export type PartnerKind = "xlag" | keyof typeof FOREIGN;

/** A new machine with one cable to each socket. It is not started, and nothing is configured at the sockets. */
export function attachPartner(
  lab: Lab,
  kind: PartnerKind,
  label: string,
  sockets: readonly Socket[],
  options: PartnerOptions = {},
): Partner {
  const cableUp = (machine: Namespace): Cable[] =>
    sockets.map((socket) => new Cable(socket, machine, options.cable));
  if (kind === "xlag") {
    const system = new Xlag(lab, label);
    return new XlagPartner(system, cableUp(system), options);
  }
  const namespace = new Namespace(lab, label);
  return new FOREIGN[kind]({ namespace, links: cableUp(namespace) }, options);
}

/** The partner's links that do not end on `machine`. */
export function linksAvoiding(partner: Partner, machine: Namespace): Cable[] {
  return partner.links.filter((link) => link.near.namespace !== machine);
}

/** Waits until the partner uses just these links, by default all. */
export async function waitForAggregation(
  partner: Partner,
  links = partner.links,
  seconds?: number,
): Promise<void> {
  const names = (cables: readonly Cable[]): string =>
    cables
      .map((cable) => cable.far.name)
      .sort()
      .join(", ");
  const check = async (): Promise<boolean> => {
    const used = names(await partner.aggregated());
    if (used !== names(links)) throw new Error(`it uses [${used}]`);
    return true;
  };
  try {
    await waitFor(`${partner.host.namespace.label}'s LAG to use [${names(links)}]`, check, seconds);
  } catch (error) {
    if (error instanceof Error) error.message += `\n${await partner.status()}`;
    throw error;
  }
}
