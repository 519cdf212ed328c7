import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import type { FdbEntry } from "../../base/model/fdb.js";
import { peerPortName } from "../../base/model/forwarding.js";
import { request } from "../../daemon/control/client.js";
import type { HistoryEntry, Views } from "../../daemon/control/protocol.js";
import { portOption, runDirOption, type RunDirOptions, vlanOption } from "../options.js";
import { jsonLine, jsonText, print } from "../output.js";
import { withPeerNames } from "../show/peer-names.js";
import { changePrinter, watch } from "../watch.js";

type ViewName = keyof Views;

interface ShowOptions extends RunDirOptions {
  json?: boolean;
  watch?: boolean;
  interval: number;
  port?: string;
  vlan?: number;
  detail?: boolean;
  /** The one LAG to show. */
  name?: string;
}

interface Renderer<View> {
  render(view: View, options: { detail?: boolean }): string;
}

const VIEWS: { [V in ViewName]: { about: string; load(): Promise<Renderer<Views[V]>> } } = {
  lags: { about: "members, partners, and why a member is blocked", load: () => import("../show/lags.js") },
  portal: { about: "the other systems, and where they disagree", load: () => import("../show/portal.js") },
  fdb: { about: "learned and static addresses", load: () => import("../show/fdb.js") },
  lldp: { about: "neighbours, topology levels and DCBX", load: () => import("../show/lldp.js") },
  loops: { about: "ports blocked for a loop or a BPDU, and storms", load: () => import("../show/loops.js") },
  gateways: { about: "which system routes each VLAN, and why", load: () => import("../show/gateways.js") },
  evpn: { about: "the tunnel address, uplinks and VNIs", load: () => import("../show/evpn.js") },
  offload: {
    about: "what XDP routes, and what it leaves to the kernel",
    load: () => import("../show/offload.js"),
  },
  counters: {
    about: "traffic, drops by reason, and each interface's path",
    load: () => import("../show/counters.js"),
  },
  events: { about: "what happened lately, and why", load: () => import("../show/events.js") },
  status: { about: "health and a summary, on one screen", load: () => import("../show/status.js") },
  config: { about: "the configuration as it runs, with defaults", load: () => import("../show/config.js") },
};

/** These name other systems, which the text calls by their host names. */
const NAMING_PEERS: readonly ViewName[] = ["lags", "portal", "fdb", "loops", "gateways"];

async function fetchFdb({ runDir, port, vlan }: ShowOptions): Promise<FdbEntry[]> {
  const all = await request(runDir, { command: "show", view: "fdb" });
  const wanted =
    port === undefined || all.some((entry) => entry.port === port) ? port : await portNamed(port, runDir);
  return all.filter((entry) => (wanted ?? entry.port) === entry.port && (vlan ?? entry.vlan) === entry.vlan);
}

/** What the FDB calls the port. Throws if there is none. */
async function portNamed(name: string, runDir: string): Promise<string> {
  const lags = await request(runDir, { command: "show", view: "lags" });
  const { links } = await request(runDir, { command: "show", view: "counters" });
  const { channel } = await request(runDir, { command: "show", view: "portal" });
  const peer = channel?.peers.find((each) => name === `peer:${each.name}`);
  if (peer !== undefined) return peerPortName(peer.system);
  const lag = Object.keys(lags).find((each) => Object.hasOwn(lags[each]?.members ?? {}, name));
  if (lag !== undefined) throw new Error(`${name} is a member of ${lag}, which has the addresses; name that`);
  if (Object.hasOwn({ ...lags, ...links }, name) || /^(peer:[0-9a-f:]{17}|lag:\d+)$/.test(name)) return name;
  throw new Error(`there is no port ${name}; name a LAG, a single port or a host interface`);
}

async function fetchLag(name: string, runDir: string): Promise<Views["lags"]> {
  const lags = await request(runDir, { command: "show", view: "lags" });
  const lag = Object.hasOwn(lags, name) ? lags[name] : undefined;
  if (lag === undefined) throw new Error(`there is no LAG ${name}; xlag show lags lists them`);
  return { [name]: lag };
}

async function fetchView<V extends ViewName>(view: V, options: ShowOptions): Promise<Views[V]> {
  const { name, runDir } = options;
  const fetched: Promise<unknown> =
    view === "fdb"
      ? fetchFdb(options)
      : name === undefined
        ? request(runDir, { command: "show", view })
        : fetchLag(name, runDir);
  return (await fetched) as Views[V];
}

async function fetchText<V extends ViewName>(view: V, options: ShowOptions): Promise<string> {
  const [renderer, data] = await Promise.all([VIEWS[view].load(), fetchView(view, options)]);
  if (!NAMING_PEERS.includes(view)) return renderer.render(data, options);
  const portal = await request(options.runDir, { command: "show", view: "portal" });
  return renderer.render(withPeerNames(data, portal), options);
}

/** Prints each event once. A new daemon counts from the start, so the number alone does not identify one. */
async function followEvents(options: ShowOptions): Promise<void> {
  const { render } = await import("../show/events.js");
  let last: HistoryEntry | undefined;
  await watch(async () => {
    const events = await fetchView("events", options);
    const printed = events.findIndex(
      ({ sequence, time }) => sequence === last?.sequence && time === last.time,
    );
    for (const event of events.slice(printed + 1)) print(options.json ? jsonLine(event) : render([event]));
    last = events.at(-1);
  }, options.interval);
}

async function show<V extends ViewName>(view: V, options: ShowOptions): Promise<void> {
  if (view !== "fdb" && (options.port ?? options.vlan) !== undefined) {
    throw new Error("--port and --vlan apply only to show fdb");
  }
  if (view !== "lags" && options.name !== undefined) throw new Error("only show lags takes a name");
  if (view === "events" && options.watch) return followEvents(options);
  const asJson = options.watch ? jsonLine : jsonText;
  const current = async (): Promise<string> =>
    options.json ? asJson(await fetchView(view, options)) : fetchText(view, options);
  if (!options.watch) return print(await current());
  const printChange = changePrinter(options.json === true);
  await watch(async () => printChange(await current()), options.interval);
}

function interval(text: string): number {
  const seconds = Number(text);
  if (!(seconds >= 0.05 && seconds <= 3600)) throw new InvalidArgumentError("Give 0.05 to 3600 seconds.");
  return seconds;
}

function withViewOptions(command: Command): Command {
  const often = new Option("--interval <seconds>", "how often --watch asks").default(1).argParser(interval);
  return command
    .option("--json", "print JSON; with --watch, one line for each change")
    .option("-w, --watch", "keep showing it until interrupted")
    .addOption(often.implies({ watch: true }))
    .addOption(runDirOption());
}

export function register(program: Command): void {
  const views = Object.entries(VIEWS).map(([name, { about }]) => `  ${name.padEnd(10)}${about}`);
  withViewOptions(program.command("status"))
    .description("show health, the portal, the LAGs and any problems, on one screen")
    .action((options: ShowOptions) => show("status", options));
  withViewOptions(program.command("show"))
    .description("show a running daemon's state")
    .addArgument(new Argument("<view>", "what to show").choices(Object.keys(VIEWS)))
    .argument("[name]", "with lags: only this LAG")
    .option("--detail", "with portal: also what the systems agree on")
    .addOption(portOption())
    .addOption(vlanOption())
    .showHelpAfterError(`(usage: xlag show ${Object.keys(VIEWS).join("|")}; add --help for options)`)
    .addHelpText("after", `\nViews:\n${views.join("\n")}`)
    .action((view: ViewName, name: string | undefined, options: ShowOptions) =>
      show(view, { ...options, name }),
    );
}
