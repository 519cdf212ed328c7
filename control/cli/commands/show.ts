import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import type { FdbEntry } from "../../base/model/fdb.js";
import { request } from "../../daemon/control/client.js";
import type { HistoryEntry, Views } from "../../daemon/control/protocol.js";
import { portOption, runDirOption, type RunDirOptions, vlanOption } from "../options.js";
import { jsonLine, jsonText, print } from "../output.js";
import { changePrinter, watch } from "../watch.js";

type ViewName = keyof Views;

interface ShowOptions extends RunDirOptions {
  json?: boolean;
  watch?: boolean;
  interval: number;
  port?: string;
  vlan?: number;
}

const VIEWS: { [V in ViewName]: { about: string; load(): Promise<{ render(view: Views[V]): string }> } } = {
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
};

async function fetchView<V extends ViewName>(
  view: V,
  { runDir, port, vlan }: ShowOptions,
): Promise<Views[V]> {
  const wanted = (entry: FdbEntry): boolean =>
    (port ?? entry.port) === entry.port && (vlan ?? entry.vlan) === entry.vlan;
  const result: unknown = await request(runDir, { command: "show", view });
  return (view === "fdb" ? (result as FdbEntry[]).filter(wanted) : result) as Views[V];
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
  if (view === "events" && options.watch) return followEvents(options);
  const asJson = options.watch ? jsonLine : jsonText;
  const renderer = options.json ? { render: asJson } : await VIEWS[view].load();
  const current = async (): Promise<string> => renderer.render(await fetchView(view, options));
  if (!options.watch) return print(await current());
  const printChange = changePrinter(options.json === true);
  await watch(async () => printChange(await current()), options.interval);
}

function interval(text: string): number {
  const seconds = Number(text);
  if (!(seconds >= 0.05 && seconds <= 3600)) throw new InvalidArgumentError("Give 0.05 to 3600 seconds.");
  return seconds;
}

export function register(program: Command): void {
  const views = Object.entries(VIEWS).map(([name, { about }]) => `  ${name.padEnd(10)}${about}`);
  program
    .command("show")
    .description("show a running daemon's state")
    .addArgument(new Argument("<view>", "what to show").choices(Object.keys(VIEWS)))
    .option("--json", "print JSON; with --watch, one line for each change")
    .option("-w, --watch", "keep showing it until interrupted")
    .addOption(
      new Option("--interval <seconds>", "how often --watch asks")
        .default(1)
        .argParser(interval)
        .implies({ watch: true }),
    )
    .addOption(portOption())
    .addOption(vlanOption())
    .addOption(runDirOption())
    .showHelpAfterError(`(usage: xlag show ${Object.keys(VIEWS).join("|")}; add --help for options)`)
    .addHelpText("after", `\nViews:\n${views.join("\n")}`)
    .action(show);
}
