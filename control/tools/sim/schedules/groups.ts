/** Which systems the peer links join. It is judged from the cabling, not from what the systems believe. */
import type { Plug } from "../cable.js";
import { routesFrom } from "../ethernet-switch.js";
import type { Member, Testbed } from "./testbed.js";

export function groupsAmong(members: readonly Member[], usable: (plug: Plug) => boolean): Member[][] {
  const waiting = new Set(members);
  const groups: Member[][] = [];
  for (const first of waiting) {
    const group = [first];
    waiting.delete(first);
    for (const { machine } of group) {
      const routes = [...machine.plugs.values()].filter(usable).flatMap(routesFrom);
      const reached = routes.filter(({ out }) => out.every(usable)).map(({ end }) => end.node);
      group.push(...members.filter((other) => reached.includes(other.machine) && waiting.delete(other)));
    }
    groups.push(group);
  }
  return groups;
}

/** Of the systems whose daemons run. */
export function groupsOf({ members, peerCables }: Pick<Testbed, "members" | "peerCables">): Member[][] {
  const running = members.filter(({ machine }) => machine.running);
  return groupsAmong(running, ({ cable }) => peerCables.includes(cable));
}
