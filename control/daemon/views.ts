/** What `show` reports: the system's views, with what only the shell knows. */
import { hostname } from "node:os";
import { shownConfig } from "../config/load.js";
import { longestStall } from "../kernel/linux/stalls.js";
import type { LagsView } from "../system/views.js";
import { monotonicNow } from "./clock.js";
import type { CountersView, InterfaceView, Views } from "./control/protocol.js";
import { LongList } from "./control/server.js";
import type { Journal } from "./journal.js";
import { type Machine, namedInterfaces } from "./machine.js";
import type { MetricsViews } from "./metrics/views.js";
import { statusOf } from "./status.js";

/** The system knows only that an interface is absent or down. Here it gets its true reason. */
export function lagsView({ system, links }: Machine): LagsView {
  const lags = system.showLags(monotonicNow());
  for (const [name, member] of Object.values(lags).flatMap((lag) => Object.entries(lag.members))) {
    if (member["reason-code"] === "link-down" && links.isDisabled(name)) {
      member.reason = "the interface is administratively down";
      member.remedy = "bring it up with `ip link`, or with `up: true` for it under `interfaces`";
    }
    const reason = links.problems.get(name);
    if (reason === undefined) continue;
    const remedy = "free the interface, or take it out of the configuration";
    Object.assign(member, { reason, "reason-code": "unusable", remedy });
  }
  return lags;
}

function interfaceViews({ config, dataPlane, links, frames, nics }: Machine): Record<string, InterfaceView> {
  const paths = new Map(Object.entries(dataPlane.paths()));
  const view = (name: string): InterfaceView => {
    const status = links.status(name);
    return {
      state: status === null ? "absent" : status.up ? "up" : "down",
      problem: links.problems.get(name) ?? null,
      path: paths.get(name) ?? null,
      advice: dataPlane.advice(name),
      "driver-drops": nics.refusedBy(name),
      control: frames.counters(name),
    };
  };
  return Object.fromEntries(
    namedInterfaces(config)
      .toSorted()
      .map((name) => [name, view(name)]),
  );
}

export function countersView(machine: Machine, journal: Journal): CountersView {
  const { system, config } = machine;
  const counters = machine.dataPlane.counters();
  const {
    drained,
    forwarding: { system: mac },
  } = system;
  return {
    system: {
      mac,
      pid: process.pid,
      "pin-dir": machine.folders.pinDir,
      "uptime-seconds": Math.floor(process.uptime()),
      start: machine.adopted ? "adopted" : "cold",
      drained,
      "longest-stall-seconds": Math.round(longestStall()) / 1000,
    },
    fdb: {
      entries: system.fdb.size,
      limit: config.fdb.limit,
      ...system.fdb.counters,
      flapping: system.fdb.flaps.view(),
    },
    links: interfaceViews(machine),
    ...counters,
    drops: { ...counters.drops, ...machine.nics.drops },
    daemon: { ...journal.counters },
  };
}

/** What health and the metrics are made of. */
export function metricsViews(machine: Machine, journal: Journal): MetricsViews {
  return {
    lags: lagsView(machine),
    portal: machine.system.showPortal(monotonicNow()),
    loops: machine.system.protection.view(monotonicNow()),
    gateways: machine.anycast.view(),
    evpn: machine.evpn.view(),
    counters: countersView(machine, journal),
  };
}

export function show(view: keyof Views, machine: Machine, journal: Journal): Views[typeof view] | LongList {
  switch (view) {
    case "status": {
      const peers = machine.system.forwarding.portal?.peers.map(({ system }) => system) ?? [];
      return statusOf(metricsViews(machine, journal), machine.config.system.name ?? hostname(), peers);
    }
    case "config":
      return shownConfig(machine.config);
    case "lags":
      return lagsView(machine);
    case "portal":
      return machine.system.showPortal(monotonicNow());
    case "fdb":
      return new LongList(machine.system.fdb.iterate());
    case "lldp":
      return machine.system.showLldp(monotonicNow());
    case "loops":
      return machine.system.protection.view(monotonicNow());
    case "gateways":
      return machine.anycast.view();
    case "evpn":
      return machine.evpn.view();
    case "offload":
      return machine.dataPlane.offload();
    case "counters":
      return countersView(machine, journal);
    case "events":
      return new LongList(journal.history());
  }
}
