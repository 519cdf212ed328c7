/** Whether this system does its job, and what stands in the way. */
import { differenceText } from "../../portal/consistency/differences.js";
import { flapText } from "../../switching/flaps.js";
import { problemsIn } from "../../switching/loops/view.js";
import { evpnWeaknesses } from "../evpn/metrics.js";
import type { MetricsViews } from "./views.js";

export interface Health {
  /** "degraded" still forwards. One server that is switched off must not take its switch out of service. */
  status: "ok" | "degraded" | "failing";
  problems: string[];
}

function* failures({ lags, portal }: MetricsViews): Generator<string> {
  if (portal.drained) yield "this system is drained";
  if (portal.error !== null) yield `portal: ${portal.error}`;
  const members = Object.values(lags).flatMap((lag) => Object.values(lag.members));
  if (members.length > 0 && !members.some((member) => member.distributing)) yield "no LAG member forwards";
}

function* whyAlone({ lost = [], "host-names": names = {} }: MetricsViews["portal"]): Generator<string> {
  for (const { system, verdict } of lost) yield `portal: ${names[system] ?? system} is lost: ${verdict}`;
  yield "portal: no other system has joined";
}

function* weaknesses({ lags, portal, loops, gateways, counters }: MetricsViews): Generator<string> {
  yield* problemsIn(loops);
  yield* gateways?.problems ?? [];
  if (portal.protocol !== null && portal.state !== "formed") yield* whyAlone(portal);
  for (const warning of portal.warnings ?? []) yield `portal: ${warning}`;
  for (const difference of portal.differences ?? [])
    yield `portal: ${differenceText(difference)}; ${difference.remedy}`;
  for (const { address, state } of portal.keepalive ?? []) {
    if (state === "silent") yield `portal: the keepalive to ${address} is silent`;
  }
  const members = new Set<string>();
  for (const [lag, view] of Object.entries(lags)) {
    for (const [name, { reason, "reason-code": code }] of Object.entries(view.members)) {
      members.add(name);
      // A spare link is as it should be.
      if (reason !== null && code !== "max-links") yield `${lag}: ${name}: ${reason}`;
    }
  }
  for (const [name, { state, problem }] of Object.entries(counters.links)) {
    if (state !== "up" && !members.has(name)) yield `${name}: ${problem ?? `the interface is ${state}`}`;
  }
  if (counters.fdb.entries >= counters.fdb.limit) yield "the FDB is full";
  for (const flap of counters.fdb.flapping) yield `fdb: ${flapText(flap)}`;
}

export function healthOf(views: MetricsViews): Health {
  const grave = [...failures(views)];
  const problems = [...grave, ...weaknesses(views), ...evpnWeaknesses(views.evpn)];
  if (grave.length > 0) return { status: "failing", problems };
  return { status: problems.length > 0 ? "degraded" : "ok", problems };
}
