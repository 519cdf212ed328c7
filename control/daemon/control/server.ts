/** The daemon's end of the control socket. */
import { rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { once } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import * as z from "zod";
import { messageOf } from "../../kernel/linux/errors.js";
import { explainRequestSchema } from "../../system/explain.js";
import { CONTROL_VERSION, type Reply, type Request } from "./protocol.js";
import { openSocketPath } from "./socket-path.js";

export const CONTROL_LIMITS = { requestOctets: 16_384, clients: 64, patience: 10_000 };
const ITEMS_PER_TURN = 500;

const requestSchema: z.ZodType<Request> = z.discriminatedUnion("command", [
  z.object({
    command: z.literal("show"),
    view: z.enum([
      "status",
      "config",
      "lags",
      "portal",
      "fdb",
      "lldp",
      "loops",
      "gateways",
      "evpn",
      "offload",
      "counters",
      "events",
    ]),
  }),
  z.object({ command: z.enum(["reload", "stop", "clear-counters"]) }),
  z.object({ command: z.literal("drain"), on: z.boolean() }),
  z.object({
    command: z.literal("clear-fdb"),
    port: z.string().optional(),
    vlan: z.int().min(1).max(4094).optional(),
  }),
  z.object({ command: z.literal("explain"), frame: explainRequestSchema }),
]);

/** A result that the client reads as an array. It is made and sent a little at a time. */
export class LongList {
  constructor(readonly items: Iterable<unknown>) {}
}

/** Returns the result or a promise of it, or throws the refusal. */
export type Handler = (request: Request) => unknown;

export function parseRequest(line: string): Request {
  let message: unknown;
  try {
    message = JSON.parse(line);
  } catch {
    throw new Error("a request must be one line of JSON");
  }
  if (!z.object({ version: z.literal(CONTROL_VERSION) }).safeParse(message).success)
    throw new Error(`this daemon speaks control version ${CONTROL_VERSION}; use the xlag that it came with`);
  const parsed = requestSchema.safeParse(message);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Error(`the daemon does not understand the request (${issue?.path.join(".")}: ${issue?.message})`);
}

/** Never settles if the client leaves first. */
function readLine(socket: Socket, limit: number): Promise<string> {
  return new Promise((resolve, reject) => {
    let received = Buffer.alloc(0);
    socket.on("data", function collect(piece: Buffer) {
      received = Buffer.concat([received, piece]);
      const end = received.subarray(0, limit).indexOf("\n");
      if (end < 0 && received.length < limit) return;
      socket.off("data", collect);
      if (end < 0) reject(new Error(`a request may have at most ${limit} octets`));
      else resolve(received.toString("utf8", 0, end));
    });
  });
}

async function sendList(socket: Socket, items: Iterable<unknown>): Promise<void> {
  let text = '{"ok":true,"result":[';
  let count = 0;
  for (const item of items) {
    text += (count === 0 ? "" : ",") + JSON.stringify(item);
    if (++count % ITEMS_PER_TURN !== 0) continue;
    await new Promise((resolve) => socket.write(text, resolve));
    await nextTurn();
    if (socket.destroyed) return;
    text = "";
  }
  hangUp(socket, `${text}]}`);
}

function hangUp(socket: Socket, lastText: string): void {
  socket.end(`${lastText}\n`, () => socket.destroy());
}

export class ControlServer {
  /** With whether each is owed an answer. */
  private readonly clients = new Map<Socket, boolean>();
  private readonly server: Server;
  private address: ReturnType<typeof openSocketPath> | null = null;

  constructor(
    private readonly handle: Handler,
    private readonly limits = CONTROL_LIMITS,
  ) {
    this.server = createServer({ allowHalfOpen: true }, (socket) => void this.serve(socket));
  }

  /** The caller holds the lock on `runDir`, so a socket that is there already is a dead daemon's. */
  async listen(runDir: string, name?: string): Promise<void> {
    this.address = openSocketPath(runDir, name);
    rmSync(this.address.path, { force: true });
    const umask = process.umask(0o177);
    this.server.listen(this.address.path);
    process.umask(umask);
    try {
      await once(this.server, "listening");
    } catch (error) {
      throw new Error(`cannot make the control socket in ${runDir}: ${messageOf(error)}`, { cause: error });
    }
    // Running out of descriptors costs one client its answer, and must cost no more.
    this.server.on("error", () => undefined);
  }

  /** Removes the socket. Requests under way still get their answers, if the process lives that long. */
  close(): void {
    this.server.close();
    this.address?.close();
    this.address = null;
    for (const [socket, owed] of this.clients) {
      if (owed) socket.unref();
      else socket.destroy();
    }
  }

  private async serve(socket: Socket): Promise<void> {
    socket.on("error", () => socket.destroy());
    socket.on("end", () => this.clients.get(socket) === true || socket.destroy());
    socket.on("close", () => this.clients.delete(socket));
    const tooSlow = setTimeout(() => socket.destroy(), this.limits.patience).unref();
    const crowded = this.clients.size >= this.limits.clients;
    if (this.clients.size >= 2 * this.limits.clients) return void socket.destroy();
    this.clients.set(socket, false);
    let reply: Reply;
    try {
      const line = await readLine(socket, this.limits.requestOctets);
      if (crowded) throw new Error(`the daemon serves at most ${this.limits.clients} clients at once`);
      clearTimeout(tooSlow);
      this.clients.set(socket, true);
      reply = { ok: true, result: await this.handle(parseRequest(line)) };
    } catch (error) {
      reply = { ok: false, error: messageOf(error) };
    }
    socket.setTimeout(this.limits.patience, () => socket.destroy());
    if (reply.ok && reply.result instanceof LongList) await sendList(socket, reply.result.items);
    else hangUp(socket, JSON.stringify(reply));
  }
}
