import { isDeepStrictEqual } from "node:util";
import type { Config } from "../config/schema.js";
import type { MetricsSource } from "./metrics/views.js";

type Settings = Config["metrics"];

/** Keeps the metrics server as the configuration wants it. */
export class MetricsEndpoint {
  private settings: Settings;
  private server: { close(): Promise<void> } | null = null;

  constructor(private readonly source: MetricsSource) {}

  /** If the new address cannot be had, it rejects and the old one serves on. */
  async configure(settings: Settings): Promise<void> {
    const before = this.settings;
    if (isDeepStrictEqual(settings, before)) return;
    try {
      await this.serve(settings);
    } catch (error) {
      await this.serve(before);
      throw error;
    }
  }

  /** The old server goes first, since the new address may overlap its own. */
  private async serve(settings: Settings): Promise<void> {
    await this.server?.close();
    this.server = null;
    this.settings = undefined;
    if (settings === undefined) return;
    const { startMetricsServer } = await import("./metrics/server.js");
    this.server = await startMetricsServer(settings, this.source);
    this.settings = settings;
  }
}
