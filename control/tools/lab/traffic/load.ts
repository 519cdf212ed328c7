/** Work that is there only to be in the way. Each ends by itself, or sooner when told. */
import { builtFile } from "../../../kernel/built.js";
import type { Host } from "../host.js";
import type { Lab } from "../lab.js";
import type { Service } from "../programs.js";

export interface Load {
  pause(): void;
  resume(): void;
  stop(): Promise<unknown>;
}

function loadOf(services: readonly Service[]): Load {
  return {
    pause: () => services.forEach((service) => service.signal("SIGSTOP")),
    resume: () => services.forEach((service) => service.signal("SIGCONT")),
    stop: () => Promise.all(services.map((service) => service.end("SIGKILL"))),
  };
}

/** Full frames that nobody counts, from the first host of each pair to the second. */
export function saturate(pairs: readonly (readonly [Host, Host])[], megabits: number, seconds = 120): Load {
  const rate = Math.round((megabits * 1e6) / (8 * 1514));
  return loadOf(
    pairs.map(([{ namespace, name, mac }, to]) =>
      namespace.lab.spawn("load", [
        process.execPath,
        builtFile("tools/lab/traffic/load-agent.js"),
        ...[namespace.path, name, mac, to.mac, String(rate), String(seconds)],
      ]),
    ),
  );
}

/** Processes that use all the processor time they can get. */
export function hogProcessors(lab: Lab, count: number, seconds: number): Load {
  const spin = `while ((SECONDS < ${Math.ceil(seconds)})); do :; done`;
  return loadOf(Array.from({ length: count }, () => lab.spawn("hog", ["bash", "-c", spin])));
}
