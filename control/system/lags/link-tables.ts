/** From the active links of a LAG to the tables that say where each conversation leaves. */
import * as z from "zod";
import { type ConversationTable, type Egress, NO_CHOICE } from "../../base/model/forwarding.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import { translate } from "../../base/model/translate.js";
import { type Mac, macToNumber } from "../../base/wire/mac.js";
import type { RemoteLag } from "../../portal/protocol.js";
import { conversationKeys } from "../../protocols/conversations/config.js";
import { planFor } from "../../protocols/conversations/plan.js";
import { BALANCED_LINKS } from "../../protocols/conversations/spread.js";
import type { ActiveLink, ConversationPlan } from "../../protocols/conversations/types.js";

export type LinkTable = ConversationTable<Egress>;

export interface Link extends ActiveLink {
  readonly egress: Egress;
}

const DEFAULT_SETTINGS = z.object(conversationKeys).parse({});
const NO_LINKS: LinkTable = { choices: [], picks: new Uint8Array(CONVERSATIONS).fill(NO_CHOICE) };
/** A prime, so that every octet of a MAC counts. */
const MAC_MODULUS = 65_497;

/** All links of another system are one choice: they share one `egress` object. */
export function tableOf(plan: ConversationPlan, links: readonly Link[], others?: readonly Link[]): LinkTable {
  if (links.length === 0) return NO_LINKS;
  const picks = plan.assignLinks(links, others);
  const choices = [...new Set(links.map(({ egress }) => egress))];
  if (choices.length === links.length) return { choices, picks };
  const choiceOf = new Uint8Array(256).fill(NO_CHOICE);
  links.slice(0, NO_CHOICE).forEach(({ egress }, index) => (choiceOf[index] = choices.indexOf(egress)));
  return { choices, picks: translate(picks, choiceOf, new Uint8Array(CONVERSATIONS)) };
}

export function spreadOver(links: readonly Link[]): LinkTable {
  return tableOf(planFor(DEFAULT_SETTINGS), links);
}

/** Gives a link to the conversations that `table` drops. Both tables have the same choices. */
export function withoutHoles(table: LinkTable, spread: LinkTable): LinkTable {
  if (!table.picks.includes(NO_CHOICE)) return table;
  const picks = table.picks.map((pick, id) => (pick === NO_CHOICE ? (spread.picks[id] ?? pick) : pick));
  return { choices: table.choices, picks };
}

export function remoteLinks(remotes: readonly RemoteLag[]): Link[] {
  return remotes.flatMap((remote) => {
    const egress = { system: remote.system };
    return remote.advert.activeLinks.map((number) => ({ number, system: remote.number, egress }));
  });
}

/**
 * Each system has a number of its own, so that the loss of one moves only its conversations. Of two with the
 * same, one would get nothing, so the later takes the next that is free. Idle systems keep theirs.
 */
export function spreadOverSystems(remotes: readonly RemoteLag[]): LinkTable {
  const taken = new Set<number>();
  const numberFor = (system: Mac): number => {
    let residue = macToNumber(system) % MAC_MODULUS;
    while (taken.has(residue)) residue = (residue + 1) % MAC_MODULUS;
    taken.add(residue);
    return BALANCED_LINKS + 1 + residue;
  };
  return spreadOver(
    remotes.flatMap(({ system, number, advert }) => {
      const link = { number: number ?? numberFor(system), system: null, egress: { system } };
      return advert.activeLinks.length > 0 ? [link] : [];
    }),
  );
}
