import { builtFile } from "../../../kernel/built.js";
import type { Host } from "../host.js";
import type { Namespace } from "../namespace.js";
import { type Service } from "../programs.js";
import { SLOWDOWN } from "../wait.js";

export interface TcpConnection {
  /** Sends random bytes there and back, and throws unless they all return unchanged. */
  echo(bytes: number): Promise<void>;
  close(): void;
}

function startAgent(namespace: Namespace, ...args: string[]): Service {
  return namespace.spawn("tcp", [process.execPath, builtFile("tools/lab/traffic/tcp-agent.js"), ...args], {
    ipc: true,
  });
}

function answerOf(agent: Service, what: string): Promise<number> {
  let timer: NodeJS.Timeout;
  return new Promise<number>((resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`timed out: ${what}`)), 30_000 * SLOWDOWN).unref();
    agent.process.once("message", resolve);
    void agent.exited.then(() => reject(new Error(`failed: ${what}`)));
  }).finally(() => clearTimeout(timer));
}

export async function openTcp(
  from: Pick<Host, "namespace">,
  to: Pick<Host, "namespace" | "address">,
): Promise<TcpConnection> {
  const path = `TCP from ${from.namespace.label} to ${to.namespace.label}`;
  const server = startAgent(to.namespace, "serve", to.address);
  const port = await answerOf(server, `listening for ${path}`);
  const client = startAgent(from.namespace, "connect", to.address, String(port));
  await answerOf(client, `connecting ${path}`);
  return {
    async echo(bytes) {
      client.process.send(bytes);
      await answerOf(client, `${bytes} bytes of ${path}`);
    },
    close: () => [client, server].forEach((agent) => agent.signal("SIGKILL")),
  };
}

/** One connection that carries `bytes` each way. */
export async function transfer(
  ...[from, to, bytes = 1_000_000]: [...Parameters<typeof openTcp>, number?]
): Promise<void> {
  const connection = await openTcp(from, to);
  await connection.echo(bytes).finally(() => connection.close());
}
