import { connect } from "node:net";
import type { FdbEntry } from "../../base/model/fdb.js";
import { hasCode, messageOf } from "../../kernel/linux/errors.js";
import {
  CONTROL_SOCKET,
  CONTROL_VERSION,
  READ_SOCKET,
  type Reply,
  type Request,
  type ResultOf,
} from "./protocol.js";
import { openSocketPath } from "./socket-path.js";

export class NoDaemonError extends Error {}

/** Milliseconds of silence before giving up. Letting go of hundreds of interfaces takes the kernel a while. */
const Patience = { usual: 10_000, interfaces: 120_000 } as const;

/** Asks the daemon that owns `runDir`. A refusal rejects with the daemon's reason. */
export async function request<const R extends Request>(
  runDir: string,
  message: R,
  patience: number = ["stop", "reload"].includes(message.command) ? Patience.interfaces : Patience.usual,
): Promise<ResultOf<R>> {
  let reply: Reply;
  try {
    const line = JSON.stringify({ version: CONTROL_VERSION, ...message });
    reply = JSON.parse(await exchangeAsAllowed(runDir, line, patience)) as Reply;
  } catch (error) {
    throw explained(error, runDir);
  }
  if (!reply.ok) throw new Error(reply.error);
  if (message.command === "show" && message.view === "fdb") sortFdb(reply.result as FdbEntry[]);
  return reply.result as ResultOf<R>;
}

/** Done here, because sorting a full table would stall the daemon. */
function sortFdb(entries: FdbEntry[]): void {
  entries.sort((a, b) => a.vlan - b.vlan || (a.mac < b.mac ? -1 : 1));
}

/** Whoever is not root tries the socket for readers. */
async function exchangeAsAllowed(runDir: string, line: string, patience: number): Promise<string> {
  try {
    return await exchange(runDir, CONTROL_SOCKET, line, patience);
  } catch (refusal) {
    if (!hasCode(refusal, "EACCES")) throw refusal;
    return exchange(runDir, READ_SOCKET, line, patience).catch((error: unknown) => {
      throw hasCode(error, "ENOENT") ? refusal : error;
    });
  }
}

async function exchange(runDir: string, name: string, line: string, patience: number): Promise<string> {
  const address = openSocketPath(runDir, name);
  try {
    const socket = connect(address.path).setEncoding("utf8");
    socket.setTimeout(patience, () => socket.destroy(new Error(`no answer in ${patience / 1000} s`)));
    socket.write(`${line}\n`);
    let text = "";
    for await (const piece of socket as AsyncIterable<string>) {
      text += piece;
      if (piece.endsWith("\n")) break;
    }
    return text;
  } finally {
    address.close();
  }
}

function explained(error: unknown, runDir: string): Error {
  if (hasCode(error, "ENOENT", "ENOTDIR", "ECONNREFUSED"))
    return new NoDaemonError(
      `no daemon is running in ${runDir}; start one with xlag run, or check --run-dir`,
    );
  if (hasCode(error, "EACCES", "EPERM"))
    return new Error(
      `only root may talk to the daemon in ${runDir}, or read as a member of system.read-group`,
    );
  if (error instanceof SyntaxError || hasCode(error, "ECONNRESET", "EPIPE"))
    return new Error(`the daemon in ${runDir} hung up before it had answered`);
  return new Error(`cannot reach the daemon in ${runDir}: ${messageOf(error)}`);
}
