/**
 * Finds the NICs on which XDP has to leave frames to tc, from the programs' own counts. It covers the drivers of which
 * drivers.ts knows nothing. Its timer runs only while there is a NIC to watch.
 */
const PERIOD = 5000;

type Counts = Record<"split-headers" | "no-headroom", number>;
export type Detour = keyof Counts;

interface Watched {
  /** The interface's settings. When they change, what was found no longer holds. */
  setup: string;
  read: () => Counts;
  start: Counts;
  found: Detour | null;
}

export function explainDetour(detour: Detour, name: string): string {
  return detour === "split-headers"
    ? `its driver puts headers where XDP cannot read them: lower interfaces.${name}.mtu, or turn its header splitting off`
    : `its driver leaves XDP no room for a tag or an envelope, so frames that need one take tc: see "ethtool --show-priv-flags ${name}"`;
}

export class DetourWatch {
  private readonly watched = new Map<string, Watched>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly onFound: (name: string) => void,
    private readonly period = PERIOD,
  ) {}

  watch(name: string, setup: string, read: () => Counts): void {
    if (this.watched.get(name)?.setup !== setup)
      this.watched.set(name, { setup, read, start: read(), found: null });
    this.timer ??= setInterval(() => this.look(), this.period).unref();
  }

  forget(name: string): void {
    this.watched.delete(name);
    if (this.watched.size === 0) this.close();
  }

  found(name: string): Detour | null {
    return this.watched.get(name)?.found ?? null;
  }

  close(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private look(): void {
    for (const [name, each] of this.watched) {
      if (each.found !== null) continue;
      const now = each.read();
      each.found =
        (["split-headers", "no-headroom"] as const).find((kind) => now[kind] > each.start[kind]) ?? null;
      if (each.found !== null) this.onFound(name);
    }
  }
}
