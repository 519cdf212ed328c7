/** The views as Prometheus metrics. Labels hold configured names and fixed words, never text from the wire. */
import { Counter, Gauge, Registry } from "prom-client";
import { evpnFamilies } from "../evpn/metrics.js";
import { healthOf } from "./health.js";
import type { MetricsViews } from "./views.js";

type Labels = Record<string, string>;
type Sample = readonly [labels: Labels, value: number | boolean];
/** A name that ends in `_total` is a counter, and any other a gauge. */
type Family = readonly [name: string, help: string, samples: readonly Sample[]];

const single = (value: number | boolean): Sample[] => [[{}, value]];

function byKey(label: string, counts: object, labels: Labels = {}): Sample[] {
  return Object.entries(counts).map(([key, count]) => [{ ...labels, [label]: key }, Number(count)]);
}

function lagFamilies({ lags }: MetricsViews): Family[] {
  const all = Object.entries(lags);
  const members = all.flatMap(([lag, view]) =>
    Object.entries(view.members).map(([name, member]) => ({ labels: { lag, interface: name }, member })),
  );
  const blocked = members.flatMap(({ labels, member: { "reason-code": reason } }): Sample[] =>
    reason === null ? [] : [[{ ...labels, reason }, 1]],
  );
  return [
    [
      "xlag_lag_up",
      "Whether a link of the LAG forwards on any system.",
      all.map(([lag, view]) => [{ lag }, view["oper-status"] === "UP"]),
    ],
    [
      "xlag_lag_remote_links",
      "Links of the LAG that forward on other systems.",
      all.map(([lag, view]) => [{ lag }, view.remotes.flatMap((remote) => remote["active-links"]).length]),
    ],
    [
      "xlag_member_collecting",
      "Whether the member takes frames in.",
      members.map(({ labels, member }) => [labels, member.collecting]),
    ],
    [
      "xlag_member_distributing",
      "Whether the member sends frames.",
      members.map(({ labels, member }) => [labels, member.distributing]),
    ],
    ["xlag_member_blocked", "Present, with the reason, for each member that does not forward.", blocked],
    [
      "xlag_member_events_total",
      "LACP and Marker PDUs, errors and timeouts.",
      members.flatMap(({ labels, member }) => byKey("event", member.counters, labels)),
    ],
  ];
}

function portalFamilies({ portal }: MetricsViews): Family[] {
  if (portal.protocol === null) return [];
  const labels = { protocol: portal.protocol };
  return [
    [
      "xlag_portal_formed",
      "Whether this system is joined with another.",
      [[labels, portal.state === "formed"]],
    ],
    ["xlag_portal_error", "Whether the portal reports an error.", [[labels, portal.error !== null]]],
    [
      "xlag_portal_differences",
      "Settings in which the systems differ.",
      [[labels, portal.differences?.length ?? 0]],
    ],
    [
      "xlag_portal_events_total",
      "The portal protocol's packets and discards.",
      byKey("event", portal.counters ?? {}, labels),
    ],
    [
      "xlag_peer_link_events_total",
      "The portal protocol's packets and discards on each peer link.",
      Object.entries(portal["peer-links"] ?? {}).flatMap(([link, { counters }]) =>
        byKey("event", counters, { link }),
      ),
    ],
    [
      "xlag_keepalive_up",
      "Whether the peer answers the keepalive.",
      (portal.keepalive ?? []).map(({ address, state }) => [{ peer: address }, state !== "silent"]),
    ],
  ];
}

function interfaceFamilies({ counters }: MetricsViews): Family[] {
  const links = Object.entries(counters.links);
  const traffic = (unit: "pkts" | "octets"): Sample[] =>
    Object.entries(counters.interfaces).flatMap(([name, counts]) =>
      byKey("direction", { in: counts[`in-${unit}`], out: counts[`out-${unit}`] }, { interface: name }),
    );
  return [
    [
      "xlag_interface_up",
      "Whether the interface exists and has carrier.",
      links.map(([name, link]) => [{ interface: name }, link.state === "up"]),
    ],
    [
      "xlag_interface_path_info",
      "The hooks that take the interface's frames in and out.",
      links.flatMap(([name, { path }]): Sample[] =>
        path ? [[{ interface: name, ingress: path.ingress, egress: path.egress }, 1]] : [],
      ),
    ],
    ["xlag_interface_frames_total", "Frames that the data plane handled.", traffic("pkts")],
    ["xlag_interface_bytes_total", "Octets that the data plane handled.", traffic("octets")],
    [
      "xlag_control_frames_total",
      "Frames to and from the daemon.",
      links.flatMap(([name, link]) => byKey("event", link.control, { interface: name })),
    ],
  ];
}

function loopFamilies({ loops, counters }: MetricsViews): Family[] {
  const blocked = loops.blocked.map(({ system, port, "reason-code": reason, "other-end": other }): Sample => [
    { system, port, reason, other_system: other?.system ?? "", other_port: other?.port ?? "" },
    1,
  ]);
  return [
    ["xlag_port_blocked", "Present for each port of the portal that a loop or a BPDU has blocked.", blocked],
    ["xlag_loop_events_total", "Blocks and loop probes.", byKey("event", loops.counters)],
    [
      "xlag_storm_dropped_frames_total",
      "Frames that storm control dropped.",
      Object.entries(counters.storms).flatMap(([port, drops]) => byKey("class", drops, { port })),
    ],
  ];
}

function systemFamilies(views: MetricsViews): Family[] {
  const { system, fdb, drops, events, daemon } = views.counters;
  const { status } = healthOf(views);
  const cpu = process.cpuUsage();
  return [
    [
      "xlag_health",
      "1 for the status that /healthz gives.",
      byKey("status", { ok: 0, degraded: 0, failing: 0, [status]: 1 }),
    ],
    ["xlag_drained", "Whether this system is drained.", single(system.drained)],
    ["xlag_uptime_seconds", "Time since the daemon started.", single(system["uptime-seconds"])],
    [
      "xlag_longest_stall_seconds",
      "The longest that the daemon could not react, since it started.",
      single(system["longest-stall-seconds"]),
    ],
    ["xlag_fdb_entries", "Addresses in the FDB.", single(fdb.entries)],
    ["xlag_fdb_limit", "The most addresses that the FDB takes.", single(fdb.limit)],
    ["xlag_fdb_moves_total", "Addresses that moved to another port.", single(fdb.moves)],
    [
      "xlag_fdb_damped_moves_total",
      "Moves of flapping addresses that were held back.",
      single(fdb["damped-moves"]),
    ],
    ["xlag_fdb_flapping", "Addresses that are flapping, counted up to 32.", single(fdb.flapping.length)],
    ["xlag_fdb_refused_total", "Addresses that a full FDB did not learn.", single(fdb.refused)],
    ["xlag_dropped_frames_total", "Frames that the data plane dropped.", byKey("reason", drops)],
    [
      "xlag_data_plane_events_total",
      "What happened to frames that were not dropped.",
      byKey("event", events),
    ],
    ["xlag_daemon_events_total", "Reloads, lapsed leases and the like.", byKey("event", daemon)],
    // The library's default metrics would keep a timer running in an idle daemon.
    ["process_resident_memory_bytes", "The daemon's resident memory.", single(process.memoryUsage.rss())],
    ["process_cpu_seconds_total", "The daemon's CPU time.", single((cpu.user + cpu.system) / 1e6)],
  ];
}

export const CONTENT_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE;

/** A new registry each time, so that a LAG which a reload removed leaves no series behind. */
export function exposition(views: MetricsViews): Promise<string> {
  const registry = new Registry();
  const families = [
    systemFamilies,
    portalFamilies,
    lagFamilies,
    loopFamilies,
    evpnFamilies,
    interfaceFamilies,
  ].flatMap((of) => of(views));
  for (const [name, help, samples] of families) {
    if (samples[0] === undefined) continue;
    const settings = { name, help, labelNames: Object.keys(samples[0][0]), registers: [registry] };
    const metric = name.endsWith("_total") ? new Counter(settings) : new Gauge(settings);
    for (const [labels, value] of samples) metric.inc(labels, Number(value));
  }
  return registry.metrics();
}
