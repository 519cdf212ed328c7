/** Where a machine's liveness probes go, and whose frames reach it. */
import type { ProbeTarget } from "../../base/model/events.js";
import { type Mac, readMac } from "../../base/wire/mac.js";
import type { Cargo } from "./cable.js";
import { routesFrom } from "./ethernet-switch.js";
import type { Machine } from "./machine.js";
import type { ProbePath } from "./prober.js";

/** Of several ways, as over a LAG, the one with the fewest doubtful cables stands for all. */
export function probePath(
  from: Machine,
  { link, system }: ProbeTarget,
  machines: readonly Machine[],
): ProbePath | null {
  const far = machines.find(({ dataPlane }) => dataPlane?.state.system === system);
  if (from.dataPlane === null || !far?.dataPlane) return null;
  const us = from.dataPlane.state.system;
  const paths = from.dataPlane
    .peerInterfaces(link)
    .flatMap((name) => from.plugs.get(name) ?? [])
    .flatMap(routesFrom)
    .flatMap(({ out, end }) => {
      const farLink = end.node === far ? far.dataPlane?.peerLinkOf(end.name) : undefined;
      if (farLink === undefined) return [];
      const sends = (): ReturnType<ProbePath["sends"]> => far.prober.sendsTo({ link: farLink, system: us });
      return [{ out, back: out.map((plug) => plug.far), fenced: far.dataPlane?.leaseHolds !== true, sends }];
    });
  const doubts = ({ out, back }: ProbePath): number =>
    [...out, ...back].filter((plug) => plug.isErratic || plug.mute).length;
  return paths.sort((a, b) => doubts(a) - doubts(b))[0] ?? null;
}

export function senderOf(cargo: Cargo): Mac {
  return Buffer.isBuffer(cargo) ? readMac(cargo, 6) : (cargo.frame.envelope ?? cargo.frame.flow).source;
}
