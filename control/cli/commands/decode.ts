import { once } from "node:events";
import type { Command } from "commander";

export function register(program: Command): void {
  program
    .command("decode")
    .description("explain the control frames in a capture")
    .argument("<capture>", "a pcap or pcapng file, which may be gzipped; - for stdin")
    .option("--json", "print one JSON line for each frame")
    .action(async (capture: string, options: { json?: boolean }) => {
      const { decodeFile } = await import("../decode-file.js");
      for (const text of decodeFile(capture, options.json === true)) {
        // Waiting for a slow reader keeps a large capture out of memory.
        if (!process.stdout.write(text)) await once(process.stdout, "drain");
      }
    });
}
