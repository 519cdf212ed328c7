import { existsSync } from "node:fs";
import { NoDaemonError, request } from "./control/client.js";

/** Makes the daemon leave. If it has gone already, removes the data plane that it left running. */
export async function stopDaemon(runDir: string): Promise<"stopped" | "cleaned-up"> {
  try {
    await request(runDir, { command: "stop" });
    return "stopped";
  } catch (error) {
    if (!(error instanceof NoDaemonError) || !existsSync(runDir)) throw error;
    const { removeLeftovers } = await import("./restart/leftovers.js");
    if (!(await removeLeftovers(runDir))) throw error;
    return "cleaned-up";
  }
}
