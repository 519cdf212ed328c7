import { lldpInterfaces } from "../../config/lldp.js";
import type { Config } from "../../config/schema.js";
import { call, type Job, together } from "../linux/jobs.js";
import type { Advice } from "../nics/advice.js";
import { driverAdvice } from "../nics/drivers.js";
import type { Attached } from "./attached.js";
import { longFramesAdvice } from "./egress-path.js";
import type { LinkSettings } from "./link-settings.js";

/** Applies the settings of the interfaces that are not switched, and finds what an operator should know of any. */
export function* review(
  config: Config,
  attached: ReadonlyMap<string, Attached>,
  unusable: ReadonlyMap<string, string>,
  settings: LinkSettings,
): Job<Map<string, Advice[]>> {
  const lldp = new Set(lldpInterfaces(config));
  const staticLags = Object.values(config.lags).filter(({ lacp }) => lacp.mode === "off");
  const staticMembers = new Set(staticLags.flatMap(({ members }) => members));
  const advice = new Map<string, Advice[]>();
  function* look(name: string): Job {
    const known = attached.get(name);
    const found = known?.link ?? (yield* call("getLink", name));
    if (found?.name !== name) return;
    const link = known?.link ?? (yield* settings.apply(found, config.interfaces[name]));
    const use = {
      switched: known !== undefined,
      xdp: known?.ingress.mode === "xdp",
      lldp: lldp.has(name),
      staticMember: staticMembers.has(name),
      dcbx: Object.hasOwn(config.dcbx, name),
      portal: config.portal !== undefined,
    };
    advice.set(name, [
      ...settings.advice(link),
      ...driverAdvice(known?.nic ?? (yield* call("readNic", name)), name, use),
      ...(known?.xdpLimit === undefined ? [] : [longFramesAdvice(name, known.xdpLimit)]),
    ]);
  }
  const names = new Set([...attached.keys(), ...lldp, ...Object.keys(config.interfaces)]);
  yield* together([...names].filter((name) => !unusable.has(name)).map(look));
  return advice;
}
