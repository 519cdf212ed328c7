/** The restart state on disk. */
import { readFileSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { messageOf, unless } from "../../kernel/linux/errors.js";
import { networkNamespace, RunFile, writePrivate } from "../folders.js";

const STATE_VERSION = 1;
const LARGEST_STATE = 2 ** 26;

const stateSchema = z.object({
  /** Matches the pinned generation for as long as this file describes the data plane. */
  generation: z.number().int(),
  /** The system MAC to use when the configuration gives none. */
  "default-mac": z.string().regex(/^[0-9a-f]{2}(:[0-9a-f]{2}){5}$/),
  /** The links that were up, with what would give away a failure since. */
  links: z.array(z.object({ name: z.string(), ifindex: z.number(), "carrier-losses": z.number() })),
  system: z.unknown(),
});
const headerSchema = z.object({ version: z.number(), "boot-id": z.unknown(), netns: z.unknown() }).partial();

export type RestartState = z.output<typeof stateSchema>;
export type LinkRecord = RestartState["links"][number];

export class StateFile {
  private readonly path: string;
  private readonly nextPath: string;
  private readonly header = {
    version: STATE_VERSION,
    "boot-id": readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim(),
    netns: networkNamespace(),
  };

  constructor(runDir: string) {
    this.path = join(runDir, RunFile.state);
    this.nextPath = join(runDir, RunFile.nextState);
  }

  /** Null if there is none. Throws, with the reason, if there is one that must not be used. */
  read(): RestartState | null {
    const stored = this.parse(this.path) ?? this.parse(this.nextPath);
    if (stored === null) return null;
    const header = headerSchema.safeParse(stored.value).data;
    if (header?.version === undefined) throw new Error("the state file is damaged");
    if (header.version !== STATE_VERSION) {
      const age = header.version > STATE_VERSION ? "a newer" : "an older";
      throw new Error(`the state file has format ${header.version}, from ${age} version of xlag`);
    }
    if (header["boot-id"] !== this.header["boot-id"])
      throw new Error("the state file is from an earlier boot");
    if (header.netns !== this.header.netns)
      throw new Error("the state file is from another network namespace");
    const state = stateSchema.safeParse(stored.value).data;
    if (state === undefined) throw new Error("the state file is damaged");
    return state;
  }

  /**
   * Returns the length written. One of the two names always holds a whole state. Renaming over the old file
   * would be simpler, but ext4 then waits for the disk, and the state need not outlive a boot.
   */
  write(state: RestartState): number {
    const text = JSON.stringify({ ...this.header, ...state });
    writePrivate(this.nextPath, text);
    rmSync(this.path, { force: true });
    renameSync(this.nextPath, this.path);
    return text.length;
  }

  private parse(path: string): { value: unknown } | null {
    try {
      const status = unless(["ENOENT"], () => statSync(path));
      if (status === null) return null;
      if (!status.isFile() || status.size > LARGEST_STATE) throw new Error("not a file of a likely size");
      return { value: JSON.parse(readFileSync(path, "utf8")) };
    } catch (error) {
      const detail = error instanceof SyntaxError ? "not JSON" : messageOf(error);
      throw new Error(`the state file is damaged (${detail})`, { cause: error });
    }
  }
}
