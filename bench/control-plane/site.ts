/** Cores with LAGs that are up, on a virtual clock. */
import { type Box, type Cable, portalConfig, type Protocol, Rig } from "../../test/unit/system/rig.js";

export interface Site {
  rig: Rig;
  box: Box;
  cable: Cable;
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

/** `box` has two members in each of `count` LAGs. In a portal, so has a second system. */
export function site(protocol: Protocol | null, count: number): Site {
  const rig = new Rig();
  const lags = (prefixes: string[]): object => ({
    lags: Object.fromEntries(
      range(count).map((n) => [
        `lag${n}`,
        {
          ...(protocol && prefixes.length === 2 && { id: n + 1 }),
          members: prefixes.map((prefix) => prefix + n),
        },
      ]),
    ),
  });
  const system = (number: number): Box =>
    rig.add(protocol === null ? lags(["a", "b"]) : portalConfig(protocol, number, {}, lags(["a", "b"])));
  const box = system(1);
  const partner = rig.add(lags(protocol === null ? ["a", "b"] : ["a", "b", "c", "d"]));
  const join = (near: Box, nearName: string, farName: string): Cable[] =>
    range(count).map((n) => rig.connect([near, nearName + n], [partner, farName + n]));
  const [cable] = [...join(box, "a", "a"), ...join(box, "b", "b")];
  if (protocol !== null) {
    const other = system(2);
    rig.connect([box, "peer"], [other, "peer"], { mtu: 9000 });
    join(other, "a", "c");
    join(other, "b", "d");
  }
  rig.run(20_000);
  if (cable === undefined || !box.sendsOn("a0")) throw new Error("the LAGs did not come up");
  return { rig, box, cable };
}
