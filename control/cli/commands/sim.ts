import { writeFileSync } from "node:fs";
import { basename } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../../kernel/linux/errors.js";
import type { Protocol } from "../../tools/sim/schedules/schedule.js";
import type { Simulation, SimulationOptions } from "../../tools/sim/simulation.js";
import { print } from "../output.js";

interface Options {
  pcap?: string;
  svg?: string;
  seed?: number;
  random?: Protocol;
  count?: number;
}

interface Played {
  sim: Simulation;
  title: string;
  failures: string[];
  summary: string;
}

function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to 999999999.`);
  };
}

function save(file: string, content: string | Buffer): void {
  try {
    writeFileSync(file, content);
  } catch (error) {
    throw new Error(`cannot write ${file} (${messageOf(error)}); name a file in a writable folder`, {
      cause: error,
    });
  }
}

async function playScenario(path: string, options: SimulationOptions): Promise<Played> {
  const { loadScenario } = await import("../../tools/sim/scenario/load.js");
  const { runScenario } = await import("../../tools/sim/scenario/run.js");
  const file = loadScenario(path);
  const { sim, failures, expectations } = runScenario(file, options);
  return {
    sim,
    failures,
    title: file.scenario.title ?? basename(path),
    summary: `No invariant broken; expectations met: ${expectations}.`,
  };
}

async function playSchedule(protocol: Protocol, options: SimulationOptions): Promise<Played> {
  const { runSchedules } = await import("../../tools/sim/schedules/schedule.js");
  const seed = options.seed ?? 1;
  const { sim, failure } = runSchedules(protocol, seed, options);
  return {
    sim,
    failures: failure ? [failure.message] : [],
    title: `${protocol} seed ${seed}`,
    summary: "No invariant broken.",
  };
}

async function playOne(
  play: (options: SimulationOptions) => Promise<Played>,
  { pcap, svg, seed }: Options,
): Promise<void> {
  const frames: { time: number; frame: Buffer }[] = [];
  const onFrame = (_: string, frame: Buffer, time: number): void => void frames.push({ time, frame });
  const { sim, title, failures, summary } = await play({
    seed,
    onFrame: pcap === undefined ? undefined : onFrame,
  });
  const { timelineText } = await import("../../tools/sim/timeline.js");
  print(timelineText(sim.timeline));
  if (pcap !== undefined) save(pcap, (await import("../../tools/capture/pcap.js")).encodePcap(frames));
  if (svg !== undefined) save(svg, (await import("../../tools/sim/drawing/svg.js")).drawSvg(sim, title));
  if (failures.length > 0) throw new Error(`${failures.length} failed, first: ${failures[0]}`);
  print(`\n${summary}`);
}

async function simulate(scenario: string | undefined, options: Options): Promise<void> {
  const { random, count, seed = 1 } = options;
  if (scenario !== undefined && random === undefined && count === undefined)
    return playOne((more) => playScenario(scenario, more), options);
  if (scenario !== undefined || random === undefined)
    throw new Error("give a scenario file, or else --random");
  if (count === undefined) return playOne((more) => playSchedule(random, more), options);
  const { runCampaign } = await import("../../tools/sim/schedules/campaign.js");
  const failed = runCampaign(random, seed, count, print);
  if (failed > 0)
    throw new Error(`${failed} failed; replay one with xlag sim --random ${random} --seed SEED`);
}

export function register(program: Command): void {
  program
    .command("sim")
    .description("run the protocols on a virtual clock, from a scenario or under random faults")
    .argument("[scenario]", "a scenario file, in YAML")
    .option("--pcap <file>", "write the control frames as a capture")
    .option("--svg <file>", "draw the network as it is at the end")
    .option("--seed <number>", "the seed of all chance; with --count, the first", wholeNumber(0))
    .addOption(
      new Option("--random <protocol>", "run random fault schedules instead of a scenario").choices([
        "drcp",
        "mslacp",
      ]),
    )
    .addOption(
      new Option("--count <number>", "with --random: run this many seeds, and print only failures")
        .argParser(wholeNumber(1))
        .conflicts(["pcap", "svg"]),
    )
    .action(simulate);
}
