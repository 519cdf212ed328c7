import { createWriteStream, openSync } from "node:fs";
import { finished } from "node:stream/promises";
import { type Command, InvalidArgumentError } from "commander";
import { runDirOption, type RunDirOptions } from "../options.js";
import { complain, outputClosed } from "../output.js";

interface Options extends RunDirOptions {
  write: string;
  filter?: string;
  count?: number;
  snapLength?: number;
  drops?: boolean;
}

function atLeast(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} up.`);
  };
}

async function capture(names: string[], { write, snapLength, ...options }: Options): Promise<void> {
  if (write === "-" && process.stdout.isTTY)
    throw new Error(
      "a capture is binary; write it to a file, or pipe it, as in: xlag capture -w - | tcpdump -r -",
    );
  let stopped = false;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => (stopped = true));
  const { Capture } = await import("../../tools/capture/live.js");
  const live = await Capture.prepare({ ...options, names, snap: snapLength });
  // It holds other people's traffic, so only its owner may read it.
  const file = write === "-" ? null : createWriteStream(write, { fd: openSync(write, "w", 0o600) });
  const closed =
    file &&
    finished(file).then(
      () => null,
      (error: Error) => error,
    );
  const { written, missed } = await live.run(
    file ?? process.stdout,
    () =>
      complain(`Capturing ${options.drops ? "drops " : ""}on ${live.interfaces.join(", ")}; Ctrl-C ends it.`),
    () => stopped || outputClosed() || file?.destroyed === true,
  );
  file?.end();
  const failure = await closed;
  if (failure) throw new Error(`cannot write ${write}: ${failure.message}`);
  complain(`${written} ${written === 1 ? "frame" : "frames"} captured, ${missed} missed.`);
}

export function register(program: Command): void {
  program
    .command("capture")
    .description("write the frames of switched interfaces, which tcpdump does not see, as pcapng")
    .argument("[interfaces...]", "interfaces or LAGs; all if left out")
    .requiredOption("-w, --write <file>", "the file to write, or - for standard output")
    .option("-f, --filter <expression>", "only the frames that match this tcpdump filter")
    .option("-c, --count <frames>", "end after so many frames", atLeast(1))
    .option("-s, --snap-length <octets>", "keep only the start of each frame; 0 keeps all", atLeast(0))
    .option("--drops", "only the frames that are dropped, each with its reason")
    .addOption(runDirOption())
    .action(capture);
}
